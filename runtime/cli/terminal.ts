/** Output for people. Whatever came from a peer or a file stays text and cannot drive a terminal. */

const UNPRINTABLE = /(?![\n\t])[\p{Cc}\p{Bidi_Control}]/gu;

export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => {
    const hex = character.charCodeAt(0).toString(16);
    return hex.length <= 2 ? `\\x${hex.padStart(2, '0')}` : `\\u${hex.padStart(4, '0')}`;
  });
}

export function print(text: string): void {
  process.stdout.write(`${printable(text)}\n`);
}

/** To standard error, which is for everything but a command's result. */
export function tell(text: string): void {
  process.stderr.write(`${printable(text)}\n`);
}

/** A pipe or a file gets the exact bytes. */
export function printValue(value: Buffer): void {
  if (process.stdout.isTTY) print(value.toString());
  else process.stdout.write(Buffer.concat([value, Buffer.from('\n')]));
}

/** What JSON leaves as it is could still drive a terminal, so that is escaped too. */
export function printJson(value: unknown): void {
  const text = JSON.stringify(value).replace(
    /[\p{Cc}\p{Bidi_Control}]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  process.stdout.write(`${text}\n`);
}

/** Lines up the columns. A row's last cell is left out of the reckoning, so it may be long. */
export function formatTable(rows: readonly (readonly (string | number)[])[]): string {
  const widthOf = (column: number): number =>
    Math.max(...rows.map((row) => (column < row.length - 1 ? String(row[column]).length : 0)));
  const pad = (cell: string | number, column: number): string =>
    String(cell).padEnd(widthOf(column));
  return rows.map((row) => row.map(pad).join('  ').trimEnd()).join('\n');
}
