/** Apart from the lock, so that the command line can know it without loading LevelDB. */
import { OperatorError } from '../../host/operator-error.ts';

export class InUseError extends OperatorError {
  /** Stands for the class in a peer's log. */
  static readonly fault = 'data-dir-in-use';

  constructor(dir: string) {
    super(
      `The data directory ${dir} is in use by another peer. ` +
        'Stop that peer first, or name another --data-dir.',
    );
  }
}
