/** A fault that the operator can mend. Its message names the cause and the remedy, with no stack. */
export class OperatorError extends Error {
  override readonly name = 'OperatorError';
}

/** The cluster no longer admits this peer under its id: it was removed, or has lost its state. */
export class ExpelledError extends OperatorError {}
