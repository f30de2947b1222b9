import type { StepListener } from '../tap/inspection.ts';
import type { Ask } from '../tap/questions.ts';
import type { Hello, Step } from '../view/wire.ts';

/** What a page shows: one peer, a local cluster or a trace. */
export interface Source {
  describe(): Omit<Hello, 'version' | 'statelyUrl'>;
  /** The steps that every page starts with. */
  opening?(): readonly Step[];
  /** Called when the first page opens. What it returns is called when the last one closes. */
  watch?(listener: StepListener): () => void;
  /** About the user's machine, while it is watched. */
  readonly ask?: Ask;
  /** Carries out what a page has asked for, and says what was done. Throws an OperatorError. */
  control?(request: unknown): Promise<string>;
}
