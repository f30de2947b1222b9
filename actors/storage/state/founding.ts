/** The ways in which a backend gets its first state. A crash in either leaves it as it was. */
import type { Checkpoint } from '../../../machines/paxos/durable.ts';
import { OperatorError } from '../../host/operator-error.ts';
import type { Backend, Generations } from './engine.ts';
import { Generation } from './generation.ts';
import { type Manifest, type Owner, readManifest } from './manifest.ts';
import { SnapshotError } from './snapshot-format.ts';
import { SnapshotStager } from './snapshot-stager.ts';

export async function createState(
  backend: Backend,
  owner: Owner,
  checkpoint: Checkpoint,
): Promise<void> {
  const { generations, number } = await claimUnused(backend);
  const generation = new Generation(number, await generations.create(number), 0);
  try {
    await generation.save(owner, checkpoint);
  } finally {
    await generation.close();
  }
  generations.setLive(number);
}

/** Takes a snapshot of any cluster. `rewrite` gives the checkpoint that it is to start from. */
export async function restoreState(
  backend: Backend,
  owner: Owner,
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  rewrite: (checkpoint: Checkpoint, manifest: Manifest) => Checkpoint,
): Promise<Checkpoint> {
  const { generations, number } = await claimUnused(backend);
  const admit = (manifest: Manifest): Checkpoint => rewrite(manifest.checkpoint, manifest);
  const stager = new SnapshotStager({
    generations,
    generation: number,
    cacheBytes: 0,
    owner,
    admit,
  });
  try {
    let checkpoint: Checkpoint | undefined;
    for await (const chunk of chunks) checkpoint = await stager.write(chunk);
    if (!checkpoint) throw new SnapshotError('The snapshot ends before its last chunk.');
    await stager.commit().generation.close();
    return checkpoint;
  } catch (error) {
    // The first error is the one to report. Whatever is left is removed by the next open.
    await Promise.allSettled([stager.discard()]);
    throw error;
  }
}

/** A first start that crashed may have left a state, but not one in which anything has happened. */
async function claimUnused(
  backend: Backend,
): Promise<{ generations: Generations; number: number }> {
  const generations = backend.claim();
  const live = generations.live();
  if (live !== undefined) {
    const engine = await generations.open(live);
    const [first] = await engine
      .scan()
      .next()
      .finally(() => engine.close());
    const { checkpoint, totals } = readManifest(first, engine.name);
    if (checkpoint.lastExecuted > 0 || totals.rows > 0) {
      throw new OperatorError(`${backend.name} already holds state. Use an empty directory.`);
    }
  }
  return { generations, number: Math.max(0, ...(await generations.list())) + 1 };
}
