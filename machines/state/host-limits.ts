/**
 * The stack and the memory run out on one peer and not on another, or at a replay and not before.
 * So neither is ever a command's outcome on one host's word.
 */
import { InvariantError } from '../invariant.ts';

const STACK_OVERFLOW = 'Maximum call stack size exceeded';
/** The last two are those of the compiler of regular expressions. */
const OF_THE_STACK = new RegExp(
  `${STACK_OVERFLOW}|/[a-z]*: (Stack overflow|Regular expression too large)$`,
);
const OF_MEMORY =
  /^Array buffer allocation failed$|^(WebAssembly|(Shared)?ArrayBuffer)\.[\w.()]+:? (Out of memory|could not allocate memory)/;
/** More than the frames of the largest stack, each of which may have wrapped the error. */
const MAX_CAUSES = 2 ** 20;
/** Beyond these only the first cause of all is read, since each message may quote the one before. */
const MAX_CAUSES_READ = 8;

/** This peer cannot tell what a command results in elsewhere, so it stops. */
export class HostLimitError extends InvariantError {
  readonly #isGenuine = true;

  /** Unlike `instanceof`, it runs no code of what a machine has thrown. */
  static is(thrown: unknown): thrown is HostLimitError {
    return typeof thrown === 'object' && thrown !== null && #isGenuine in thrown;
  }
}

export function stackOverflow(): RangeError {
  return new RangeError(STACK_OVERFLOW);
}

export function outOfMemory(): HostLimitError {
  return new HostLimitError(
    'The machine could not allocate memory for a command that may have succeeded elsewhere, so ' +
      'this peer stops. Give it more memory, or mend the module and keep its machineId or give it sameCodeAs.',
  );
}

export function isStackOverflow(thrown: unknown): boolean {
  return says(thrown, (message) => OF_THE_STACK.test(message));
}

/** It stops the peer, so an error that only repeats a client's words must not pass for it. */
export function isOutOfMemory(thrown: unknown): boolean {
  return says(
    thrown,
    (message, { name, code }) =>
      code === 'ERR_MEMORY_ALLOCATION_FAILED' || (name === 'RangeError' && OF_MEMORY.test(message)),
  );
}

/** For what Quorate's own code throws. Its refusals may quote a client, and have other classes. */
export function isHostLimit(error: unknown): boolean {
  return error instanceof RangeError && (isStackOverflow(error) || isOutOfMemory(error));
}

/** A machine may have wrapped the error in one of its own. */
function says(
  thrown: unknown,
  test: (message: string, error: Readonly<Record<string, unknown>>) => boolean,
): boolean {
  try {
    for (let error = thrown, causes = 0; error && causes < MAX_CAUSES; causes++) {
      const { message = error, cause } = Object(error);
      const isRead = typeof message === 'string' && (causes < MAX_CAUSES_READ || !cause);
      if (isRead && test(message, Object(error))) return true;
      error = cause;
    }
  } catch {
    // A getter threw, so the error is none of V8's.
  }
  return false;
}
