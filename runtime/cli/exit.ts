/** How a command ends. docs/reference/errors.md lists the codes. */
import { OperatorError } from '../../actors/host/operator-error.ts';
import { DamageError, StorageError } from '../../actors/storage/errors.ts';
import { SettingsError } from '../settings/settings.ts';

export const EXIT = {
  ok: 0,
  failed: 1,
  usage: 2,
  notFound: 3,
  unavailable: 4,
  unknown: 5,
  unfinished: 6,
} as const;

export class CommandError extends OperatorError {
  readonly exitCode: number;

  constructor(exit: keyof typeof EXIT, message: string) {
    super(message);
    this.exitCode = EXIT[exit];
  }
}

export function exitCodeOf(error: unknown): number {
  if (error instanceof CommandError) return error.exitCode;
  return error instanceof SettingsError ? EXIT.usage : EXIT.failed;
}

/** A fault that an operator can mend is its message alone. Any other is a bug, and needs its stack. */
export function describeFailure(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  // An error from a worker thread may have kept its name and lost its class.
  const mendable = [OperatorError, DamageError, StorageError].some(
    ({ name }) => error.name === name,
  );
  return mendable ? error.message : (error.stack ?? error.message);
}
