/**
 * Decides a command that overflowed the executor's stack. That alone says nothing, since optimised
 * frames are smaller: another peer, or this one before a restart, may have found room. So the
 * command runs again, unoptimised, on far larger stacks, where every host comes to the same end.
 */
import { HostLimitError, isStackOverflow, stackOverflow } from '../host-limits.ts';
import type { AtomicStore } from '../state-machine.ts';
import type { Invocation } from './call.ts';
import { DURABLE_FEATURE_LEVEL } from './commands.ts';
import type { Rows, Usage } from './rows.ts';
import { asTrial } from './trial.ts';

export const EXECUTOR_STACK_MIB = 4;
/** A command that fits in this counts. It leaves a wide margin for what the optimiser saves. */
const ALLOWED_STACK_MIB = 32;
/** One that overflows this is rejected. Frames differ by 9% between Node.js 20 and 24. */
const ENDLESS_STACK_MIB = 40;
/** At level 1 a peer may reject whatever overflows its executor's stack, so no more is allowed. */
const FIRST_ENDLESS_STACK_MIB = 16;

export interface RerunRequest extends Invocation {
  /** The digest of the version to run. */
  readonly code: string | undefined;
  readonly stackMiB: number;
  /** Kept up to date. */
  readonly usage: Usage;
  readonly isStrict: boolean;
}

/** Runs the machine's function unoptimised. Gives its encoded result, or throws as it did. */
export type Rerun = (request: RerunRequest, rows: Rows) => Uint8Array;

/** Gives the command's result, or throws what it is rejected with, or else a HostLimitError. */
export function settleOverflow(
  overflow: unknown,
  store: AtomicStore,
  runOn: (stackMiB: number) => Uint8Array,
): Uint8Array {
  if (store.featureLevel < DURABLE_FEATURE_LEVEL) {
    throw overflows(store, () => runOn(FIRST_ENDLESS_STACK_MIB)) ? overflow : inDoubt();
  }
  if (overflows(store, () => runOn(ENDLESS_STACK_MIB))) throw stackOverflow();
  try {
    return runOn(ALLOWED_STACK_MIB);
  } catch (thrown) {
    throw isStackOverflow(thrown) ? inDoubt() : thrown;
  }
}

/** Leaves the store as it was. */
function overflows(store: AtomicStore, run: () => void): boolean {
  try {
    asTrial(store, run);
    return false;
  } catch (thrown) {
    if (HostLimitError.is(thrown)) throw thrown;
    return isStackOverflow(thrown);
  }
}

function inDoubt(): HostLimitError {
  return new HostLimitError(
    'A command recurses so near the limit of the stack that other peers may have applied it or ' +
      'rejected it, so this peer stops. Mend the module so that it gets the same result with less ' +
      'recursion, keep its machineId or give it sameCodeAs, and start the peer again.',
  );
}
