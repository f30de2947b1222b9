/** Where unsaved bytes wait when memory has no room for them, as after one very large command. */
import type { Engine, Scratch, Spilled } from './engine.ts';

export class Spill {
  readonly #engine: Pick<Engine, 'scratch'>;
  #scratch: Scratch | undefined;

  constructor(engine: Pick<Engine, 'scratch'>) {
    this.#engine = engine;
  }

  write(bytes: Uint8Array): Spilled {
    this.#scratch ??= this.#engine.scratch();
    return this.#scratch.write(bytes);
  }

  /** Hands over what was spilled so far, to be closed once a save has it all. */
  detach(): Scratch | undefined {
    const scratch = this.#scratch;
    this.#scratch = undefined;
    return scratch;
  }
}
