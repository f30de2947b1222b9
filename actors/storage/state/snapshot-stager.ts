/** Builds a new generation from a snapshot's chunks. Nothing uses it until it is made live. */

import { LATEST_FEATURE_LEVEL } from '../../../machines/feature-level.ts';
import { invariant } from '../../../machines/invariant.ts';
import type { Checkpoint } from '../../../machines/paxos/durable.ts';
import { type Generations, type Row, Space } from './engine.ts';
import { Generation } from './generation.ts';
import { type Manifest, manifestRow, type Owner, parseManifest } from './manifest.ts';
import { ChunkDecoder, SnapshotError } from './snapshot-format.ts';

/** Every write of the engine takes several syncs, so it is given many chunks at a time. */
const WRITE_BYTES = 4 * 1024 * 1024;

export interface StagerOptions {
  readonly generations: Generations;
  /** A number that no other generation has. */
  readonly generation: number;
  readonly cacheBytes: number;
  /** Whose the staged state will be. */
  readonly owner: Owner;
  /** Gives the checkpoint to stage it at, or throws a SnapshotError to refuse it. */
  readonly admit: (manifest: Manifest) => Checkpoint;
  /** Called once it has been taken or removed, with the error if removal failed. */
  readonly ended?: (error?: unknown) => void;
}

interface Staging {
  readonly generation: Generation;
  readonly manifest: Manifest;
}

export class SnapshotStager {
  readonly #options: StagerOptions;
  readonly #decoder = new ChunkDecoder();
  #state: 'receiving' | 'writing' | 'complete' | 'failed' = 'receiving';
  #staging: Staging | undefined;
  readonly #unwritten: Row[][] = [];
  #unwrittenBytes = 0;
  #writing: Promise<unknown> | undefined;
  #ended: Promise<void> | undefined;

  constructor(options: StagerOptions) {
    this.#options = options;
  }

  /**
   * Takes the chunks in order, one call at a time. After the last, it gives the checkpoint of a
   * state that is whole and durable. If it throws, all that is left to do is `discard`.
   */
  async write(chunk: Uint8Array): Promise<Checkpoint | undefined> {
    if (this.#ended) throw new SnapshotError('The snapshot is no longer being staged.');
    if (this.#state === 'complete') throw new SnapshotError('The snapshot runs on past its end.');
    invariant(this.#state === 'receiving', 'chunks are staged one at a time, until one fails');
    this.#state = 'writing';
    try {
      const { rows, last } = this.#decoder.decode(chunk);
      this.#unwrittenBytes += chunk.length;
      this.#writing = this.#stage(rows, last);
      await this.#writing;
      this.#state = last ? 'complete' : 'receiving';
      return last ? this.#staging?.manifest.checkpoint : undefined;
    } catch (error) {
      this.#state = 'failed';
      throw error;
    }
  }

  /** Makes the staged generation the live one, and hands it over. */
  commit(): Staging {
    invariant(
      this.#state === 'complete' && this.#staging && !this.#ended,
      'only a whole snapshot is installed, and only once',
    );
    // From here on the pointer may name it, even if the switch fails, so it must not be removed.
    this.#ended = Promise.resolve();
    this.#options.ended?.();
    const { generation } = this.#staging;
    try {
      this.#options.generations.setLive(generation.number);
    } catch (error) {
      this.#ended = generation.close().catch(this.#options.ended);
      throw error;
    }
    return this.#staging;
  }

  /** Takes effect at once, and resolves when the files are gone. After `commit`, does nothing. */
  discard(): Promise<void> {
    const { ended } = this.#options;
    this.#ended ??= this.#remove().then(() => ended?.(), ended);
    return this.#ended;
  }

  async #stage(rows: Row[], last: boolean): Promise<void> {
    this.#staging ??= await this.#begin(rows.shift());
    const { generation, manifest } = this.#staging;
    if (rows.some((row) => row.space === Space.manifest)) {
      throw new SnapshotError('The snapshot has two manifests.');
    }
    generation.load(rows, manifest);
    if (last) {
      const fault = generation.finishLoading(manifest);
      if (fault) throw new SnapshotError(`The snapshot is not whole: ${fault}.`);
      rows.push(manifestRow(manifest));
    }
    this.#unwritten.push(rows);
    if (!last && this.#unwrittenBytes < WRITE_BYTES) return;
    this.#unwrittenBytes = 0;
    await generation.engine.write(this.#unwritten.splice(0).flat());
  }

  async #begin(row: Row | undefined): Promise<Staging> {
    const { generations, generation, cacheBytes, owner, admit } = this.#options;
    const source = parseManifest(row);
    if (!source) throw new SnapshotError('The snapshot does not begin with a manifest.');
    if (source.format > LATEST_FEATURE_LEVEL) {
      throw new SnapshotError(
        `The snapshot has format ${source.format}, and this release reads formats up to ` +
          `${LATEST_FEATURE_LEVEL}. Run the release that wrote it.`,
      );
    }
    const manifest = { ...source, owner, checkpoint: admit(source) };
    const engine = await generations.create(generation);
    return { generation: new Generation(generation, engine, cacheBytes), manifest };
  }

  async #remove(): Promise<void> {
    await Promise.allSettled([this.#writing]);
    await this.#staging?.generation.close();
    this.#staging = undefined;
    if (this.#writing) await this.#options.generations.remove(this.#options.generation);
  }
}
