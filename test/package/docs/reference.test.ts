/** Whatever the product gains fails here until the reference has it. */
import { describe, expect, test } from 'vitest';
import { EXIT } from '../../../dist/runtime/cli/exit.js';
import { createProgram } from '../../../dist/runtime/cli/program.js';
import { ROWS } from '../../../dist/runtime/settings/table.js';
import { declarationOf, exportsOf, membersOf } from './declarations.ts';
import { captured, proseOf, read, sectionsOf, spansIn, spansOf } from './pages.ts';

const program = await createProgram();

const wordsIn = (prose) => spansIn(prose).flatMap((span) => span.match(/[\w-]+/g) ?? []);
const lacking = (wanted, found) => wanted.filter((name) => !found.includes(name));

describe('settings', () => {
  const prose = proseOf('docs/reference/settings.md');
  const defaults = new Map(
    [...prose.matchAll(/^\| `(--[\w-]+)` \| (?!`QUORATE_)(.*?) \|/gm)].map(([, ...row]) => row),
  );

  test('the tables have exactly the flags of serve', () => {
    const serve = program.commands.find((command) => command.name() === 'serve');
    expect([...defaults.keys()].sort()).toEqual(flagsOf(serve).sort());
  });

  test('each has its default', () => {
    for (const [, { name, default: value }] of ROWS) {
      if (value === undefined) continue;
      const shown = defaults.get(`--${name}`).replaceAll('`', '').split(',')[0];
      expect(shown, name).toBe(value === 'false' ? 'off' : value);
    }
  });
});

function flagsOf(command) {
  const own = command.options.filter(({ hidden }) => !hidden).map(({ long }) => long);
  return [...own, ...command.commands.flatMap(flagsOf)];
}

describe('commands', () => {
  const sections = sectionsOf('docs/reference/commands.md');
  const sectionOn = (word) =>
    sections.find((text) => text.split('\n')[0].split(/\W+/).includes(word)) ?? '';
  const shared = wordsIn(sectionOn('Reaching'));
  const settings = wordsIn(proseOf('docs/reference/settings.md'));
  const TAKE_SETTINGS = ['serve', 'dev', 'settings', 'snapshot'];

  test.each(program.commands.map((command) => [command.name(), command]))(
    '%s has a section with its subcommands and flags',
    (name, command) => {
      expect(sectionOn(name)).not.toBe('');
      const wanted = [...command.commands.map((each) => each.name()), ...flagsOf(command)];
      const elsewhere = [...shared, ...(TAKE_SETTINGS.includes(name) ? settings : [])];
      expect(lacking(wanted, [...wordsIn(sectionOn(name)), ...elsewhere])).toEqual([]);
    },
  );

  test('no flag is listed that has gone', () => {
    const listed = wordsIn(sections.join('')).filter((word) => /^--\w/.test(word));
    expect(lacking(listed, ['--help', ...flagsOf(program)])).toEqual([]);
  });
});

describe('the API', () => {
  const entries = Object.values<{ types?: string }>(JSON.parse(read('package.json')).exports);
  const exported = entries.flatMap(({ types }) =>
    types ? exportsOf(types).map((name) => ({ name, ...declarationOf(types, name) })) : [],
  );
  const names = exported.map(({ name }) => name);
  const sections = sectionsOf('docs/reference/api.md').map(wordsIn);
  /** The reference links to the pages that have these types' fields. */
  const ELSEWHERE = {
    Bounds: 'docs/guides/model-checking.md',
    StatusReport: 'docs/reference/protocols.md',
  };

  test('the declarations are read whole', async () => {
    const xstate = Object.keys(await import('xstate'));
    for (const entry of ['quorate', 'quorate/testing', 'quorate/xstate']) {
      expect(lacking(Object.keys(await import(entry)), [...names, ...xstate])).toEqual([]);
    }
    expect(exported.filter(({ text }) => !text)).toEqual([]);
    const members = (name) => membersOf(exported[names.indexOf(name)], names);
    expect(members('KeyValue')).toEqual(expect.arrayContaining(['auth', 'get', 'close']));
    expect(members('QuorateNode')).toContain('peerStatus');
    expect(members('ChartOptions')).toContain('maxDepth');
  });

  test('every export is named, and every member beside its type', () => {
    const missing = exported.flatMap((declaration) => {
      const { name } = declaration;
      const words = sections.filter((section) => section.includes(name)).flat();
      if (name in ELSEWHERE) words.push(...wordsIn(proseOf(ELSEWHERE[name])));
      const wanted = [name, ...membersOf(declaration, names)];
      return lacking(wanted, words).map((word) => (word === name ? name : `${name}.${word}`));
    });
    expect(missing).toEqual([]);
  });

  test('no type is listed that has gone', () => {
    const lists = captured(proseOf('docs/reference/api.md'), /^Types: (.*?)\.$/gms);
    expect(lacking(lists.flatMap(spansIn), names)).toEqual([]);
  });
});

describe('errors', () => {
  const PAGE = 'docs/reference/errors.md';

  function codesOf({ file, text }) {
    const unions = captured(text, /[=|] +([A-Z]\w+)/g).map((name) => declarationOf(file, name));
    const lists = captured(text, /typeof (\w+)/g).map((name) => declarationOf(file, name));
    return [...captured(text, /['"]([\w-]+)['"]/g), ...[...unions, ...lists].flatMap(codesOf)];
  }

  test('every code is explained', () => {
    const codes = codesOf(declarationOf('dist/runtime/index.d.ts', 'ErrorCode'));
    expect(codes).toEqual(expect.arrayContaining(['timeout', 'compacted', 'permission-denied']));
    expect(lacking(codes, spansOf(PAGE))).toEqual([]);
  });

  test('every exit code is explained', () => {
    expect(captured(proseOf(PAGE), /^\| (\d+) \|/gm).map(Number)).toEqual(Object.values(EXIT));
  });
});
