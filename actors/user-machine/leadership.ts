import type { StoreReader } from '../../machines/state/state-machine.ts';
import type { LeadersCommand } from '../../machines/state/user/commands.ts';
import type { Clock, Logger } from '../host/ports.ts';

/** How long a command that was not seen to be applied waits to be proposed again. */
export const PROPOSE_AGAIN_MS = 50;

/** What the actors that fire timers and run effects are given. They last for one era. */
export interface Leadership {
  /** That of the agreed time. A ballot would not do: a peer can lead twice under one. */
  readonly era: number;
  readonly clock: Clock;
  readonly store: StoreReader;
  readonly logger: Logger;
  /** With false it may have been applied, or may yet be. */
  propose(command: LeadersCommand, done: (isApplied: boolean) => void): void;
}
