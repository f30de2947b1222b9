/** The lines that differ between two texts, as `diff -u` would show them. */

const CONTEXT_LINES = 3;
/** Beyond this many pairs of lines, all between the first change and the last is shown as changed. */
const MAX_PAIRS = 4_000_000;

interface Line {
  readonly mark: ' ' | '-' | '+';
  readonly text: string;
}

export function showDiff(name: string, before: string, after: string): string {
  const lines = align(before.split('\n'), after.split('\n'));
  const isNearChange = (place: number): boolean =>
    lines
      .slice(Math.max(0, place - CONTEXT_LINES), place + CONTEXT_LINES + 1)
      .some(({ mark }) => mark !== ' ');
  const shown: string[] = [];
  let number = 1;
  lines.forEach(({ mark, text }, place) => {
    if (isNearChange(place)) {
      if (place === 0 || !isNearChange(place - 1)) shown.push(`${name}:${number}`);
      shown.push(`${mark} ${text}`.trimEnd());
    }
    if (mark !== '-') number++;
  });
  return shown.join('\n');
}

/** Keeps a longest common subsequence. */
function align(old: readonly string[], now: readonly string[]): Line[] {
  const marked = (mark: Line['mark'], texts: readonly string[]): Line[] =>
    texts.map((text) => ({ mark, text }));
  const most = Math.min(old.length, now.length);
  let [head, tail] = [0, 0];
  while (head < most && old[head] === now[head]) head++;
  while (head + tail < most && old.at(-1 - tail) === now.at(-1 - tail)) tail++;
  const [a, b] = [old.slice(head, old.length - tail), now.slice(head, now.length - tail)];
  const lines = marked(' ', old.slice(0, head));
  let [i, j] = [0, 0];
  if (a.length * b.length <= MAX_PAIRS) {
    const lengths = new Uint16Array((a.length + 1) * (b.length + 1));
    const common = (x: number, y: number): number => lengths[x * (b.length + 1) + y] as number;
    for (let x = a.length - 1; x >= 0; x--) {
      for (let y = b.length - 1; y >= 0; y--) {
        lengths[x * (b.length + 1) + y] =
          a[x] === b[y] ? common(x + 1, y + 1) + 1 : Math.max(common(x + 1, y), common(x, y + 1));
      }
    }
    while (i < a.length && j < b.length) {
      const mark = a[i] === b[j] ? ' ' : common(i + 1, j) >= common(i, j + 1) ? '-' : '+';
      lines.push({ mark, text: (mark === '+' ? b[j] : a[i]) as string });
      if (mark !== '+') i++;
      if (mark !== '-') j++;
    }
  }
  return lines.concat(
    marked('-', a.slice(i)),
    marked('+', b.slice(j)),
    marked(' ', old.slice(old.length - tail)),
  );
}
