/** etcd's flags are Go's, so a command line that is moved to `serve` may give them one dash. */
import type { Command, Option } from 'commander';

export function withGoFlags(program: Command, words: readonly string[]): readonly string[] {
  if (words[0] !== 'serve') return words;
  const options = program.commands.find((each) => each.name() === 'serve')?.options ?? [];
  const find = (flag: string): Option | undefined => options.find(({ long }) => long === flag);
  let isValue = false;
  return words.map((word) => {
    const spelt = !isValue && find(`-${word.split('=')[0]}`) ? `-${word}` : word;
    isValue = !isValue && !!find(spelt)?.required;
    return spelt;
  });
}
