/** A fault that the operator can mend. Its message names the cause and the remedy, with no stack. */
export class OperatorError extends Error {
  override readonly name = 'OperatorError';
}
