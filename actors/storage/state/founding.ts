/** The ways in which a home gets its first state. A crash in either leaves it as it was. */
import type { Checkpoint } from '../../../machines/paxos/durable.ts';
import { OperatorError } from '../../host/operator-error.ts';
import type { EngineHome, Shelf } from './engine.ts';
import { Generation } from './generation.ts';
import { type Manifest, type Owner, readManifest } from './manifest.ts';
import { SnapshotError } from './snapshot-format.ts';
import { SnapshotStager } from './snapshot-stager.ts';

export async function createState(
  home: EngineHome,
  owner: Owner,
  checkpoint: Checkpoint,
): Promise<void> {
  const { shelf, number } = await claimUnused(home);
  const generation = new Generation(number, await shelf.create(number), 0);
  try {
    await generation.save(owner, checkpoint);
  } finally {
    await generation.close();
  }
  shelf.setLive(number);
}

/** Takes a snapshot of any cluster. `rewrite` gives the checkpoint that it is to start from. */
export async function restoreState(
  home: EngineHome,
  owner: Owner,
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  rewrite: (checkpoint: Checkpoint, manifest: Manifest) => Checkpoint,
): Promise<Checkpoint> {
  const { shelf, number } = await claimUnused(home);
  const admit = (manifest: Manifest): Checkpoint => rewrite(manifest.checkpoint, manifest);
  const stager = new SnapshotStager({ shelf, generation: number, cacheBytes: 0, owner, admit });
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
async function claimUnused(home: EngineHome): Promise<{ shelf: Shelf; number: number }> {
  const shelf = home.claim();
  const live = shelf.live();
  if (live !== undefined) {
    const engine = await shelf.open(live);
    const [first] = await engine
      .scan()
      .next()
      .finally(() => engine.close());
    const { checkpoint, totals } = readManifest(first, engine.name);
    if (checkpoint.lastExecuted > 0 || totals.rows > 0) {
      throw new OperatorError(`${home.name} already holds state. Use an empty directory.`);
    }
  }
  return { shelf, number: Math.max(0, ...(await shelf.list())) + 1 };
}
