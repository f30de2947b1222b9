import { InvariantError } from '../invariant.ts';

/** For rows that another release wrote. `rows` names them in the plural, as in "the sessions". */
export function unknownFormat(rows: string, found: unknown, known: number): InvariantError {
  return new InvariantError(
    `${rows} have format ${found}, and this release reads format ${known}: ` +
      'run the release that wrote them',
  );
}
