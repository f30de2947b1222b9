/** Words from other tools. The parser knows only spelling, so it would offer `get` for `set`. */
import type { Command } from 'commander';
import { CommandError } from './exit.ts';

const SYNONYMS = [
  ['put', 'set'],
  ['del', 'delete', 'remove', 'rm'],
  ['list', 'ls'],
  ['add', 'create'],
  ['snapshot', 'save', 'backup'],
];

/** Throws the remedy if the arguments show such a mistake. Any other mistake is left to the parser. */
export function checkCommonMistakes(
  command: Command,
  [word = '', ...rest]: readonly string[],
): void {
  const find = (name: string): Command | undefined =>
    command.commands.find((each) => each.name() === name);
  const subcommand = find(word);
  const meant = SYNONYMS.find((names) => names.includes(word))?.find(find);
  if (subcommand) {
    checkCommonMistakes(subcommand, rest);
  } else if (meant) {
    throw new CommandError('usage', `unknown command '${word}'. Did you mean ${meant}?`);
  } else if (/^--(?!help$|version$)./.test(word) && rest.some(find)) {
    // What follows the = could be a password.
    throw new CommandError('usage', `${word.split('=')[0]} goes after the command, not before it`);
  }
}
