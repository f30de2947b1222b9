import { expect, test } from 'vitest';
import { createProgram } from '../../../dist/runtime/cli/program.js';
import { blocksOf, captured, PAGES, spansOf } from './pages.ts';

const program = await createProgram();

/** The arguments of each `quorate` in some shell, up to a comment, a pipe or a `--`. */
function invocationsIn(shell) {
  const lines = shell.replaceAll('\\\n', ' ');
  return captured(lines, /(?:^|[ /])quorate +([^#|&;\n]+)/gm).map((line) =>
    line.split(' -- ')[0].trim(),
  );
}

/** The words that name no command, or no flag of the command. */
function unknownWords(invocation) {
  const words = invocation.split(/ +/);
  let command = program;
  while (command.commands.length > 0 && words.length > 0 && !words[0].startsWith('-')) {
    const name = words.shift();
    command = command.commands.find((each) => each.name() === name);
    if (!command) return [name];
  }
  const flags = ['--help', ...command.options.map(({ long }) => long)];
  return words.filter((word) => word.startsWith('--') && !flags.includes(word.split('=')[0]));
}

const mistakesIn = (shell) => invocationsIn(shell).filter((line) => unknownWords(line).length > 0);

test('a wrong command or flag is noticed', () => {
  const shell = `npx quorate member evict 2
    quorate serve --id 0 \\\n--port 1
    date | quorate lock a --ttl 5 -- tar --gzip # not --this`;
  expect(invocationsIn(shell).map(unknownWords)).toEqual([['evict'], ['--port'], []]);
});

test.each(PAGES)('the commands and flags in %s are real', (page) => {
  expect([...blocksOf(page, 'sh', 'ini'), ...spansOf(page)].flatMap(mistakesIn)).toEqual([]);
});
