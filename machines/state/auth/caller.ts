/** Who a request comes from. It travels with the request, so the machine can judge both in the log. */
import type { Store, StoreReader } from '../state-machine.ts';
import type { Stamp } from '../time/stamp.ts';

/** A peer's own requests. Nothing that a network client sends is ever signed so. */
export const TRUSTED = 'trusted';

export interface UserCaller {
  readonly user: string;
  /** The revision of the accounts at which its password was checked. A certificate has none. */
  readonly revision?: number;
}

/** Undefined is anonymous, so a request that nobody signed gets the least. */
export type Caller = UserCaller | typeof TRUSTED | undefined;

/** Stands for a token that is forged or has expired. No user has this name. */
export const IMPOSTOR: UserCaller = { user: '', revision: 0 };

/** A state machine that is also told who asks. */
export interface MachineOfCallers {
  apply(command: unknown, store: Store, caller?: Caller): unknown;
  query(request: unknown, store: StoreReader, caller?: Caller): unknown;
}

export interface Signed {
  readonly op: 'as';
  readonly caller: Caller;
  readonly request: unknown;
  /** On a command that needs the time. The first release ignores it. */
  readonly stamp?: Stamp;
}

export function sign(request: unknown, caller: Caller): Signed {
  return { op: 'as', caller, request };
}

export function isSigned(request: unknown): request is Signed {
  return (request as Partial<Signed> | undefined)?.op === 'as';
}
