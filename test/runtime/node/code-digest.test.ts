import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { digestOfCode } from '../../../runtime/node/code-digest.ts';
import { loadMachine } from '../../../runtime/node/load-machine.ts';
import { temporaryDirectory } from '../../cluster/harness.ts';

/** Gives the path of the first. */
function write(files) {
  const folder = temporaryDirectory();
  for (const [name, text] of Object.entries<string>(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return join(folder, Object.keys(files)[0]);
}
const digest = (text) => digestOfCode(write({ 'a.js': text }));
const template = (inner) => `\`a $\{${inner}} b\``;

test.each([
  ['f(a, b)', '#!/bin/node\n// note\r\nf( a, /* "it\'s */\r\n\tb,\r\n)'],
  ["x = 'a'", '\ufeffx = "a"'],
  ['x = a / b / c', 'x = a/b/c // half'],
  ['x = f(a) / 2', 'x = f(a) / 2 // half'],
  ["if (a) /'/.test(b)", "if (a) /'/.test(b) // it's"],
  [template('{ a }.a'), template(' {a} /* ` */ .a')],
  ['`a\nb`', '`a\r\nb`'],
  ['f({ a })', "f({ a, previous: './v1.js' })"],
  ['f();', "export const previous = '../old/v1.mjs';\nf();"],
  ["import '/srv/a/lib.js'", "import 'file:///home/b/lib.js'"],
])('%j is the same code as %j', (one, other) => {
  expect(digest(one)).toBe(digest(other));
});

test.each([
  ['x = 1', 'x = 2'],
  ["x = 'a b'", "x = 'a  b'"],
  ["x = 'http://a'", "x = 'http://b'"],
  ['x = /[/]\\/* a/', 'x = /[/]\\/*  a/'],
  [`${template('b')}`, `${template('b').replace(' b', '  b')}`],
  ['a + ++b', 'a++ + b'],
  ['return a', 'return\na'],
  ["import 'one'", "import 'two'"],
])('%j is other code than %j', (one, other) => {
  expect(digest(one)).not.toBe(digest(other));
});

test('it covers what is imported by relative path, wherever that is kept, and never changes', () => {
  const tree = (entry, folder, rate) => ({
    [entry]: `import { fee } from '${folder}/fee.js'; import './absent.js';`,
    [join(dirname(entry), folder, 'fee.js')]: "require('./rate'); import('./fee.js');",
    [join(dirname(entry), folder, 'rate.json')]: rate,
  });
  const first = digestOfCode(write(tree('a.js', './lib', '{"rate":1}')));
  expect(first).toMatchInlineSnapshot(`"8cf35bccbe42f710"`);
  expect(digestOfCode(write(tree('old/v1.js', '../common', '{ "rate": 1 }\n')))).toBe(first);
  expect(digestOfCode(write(tree('a.js', './lib', '{"rate":2}')))).not.toBe(first);
});

const moduleWith = (exports) =>
  Object.entries(exports).reduce(
    (text, [name, value]) => `${text}\nexport const ${name} = ${JSON.stringify(value)};`,
    'export function apply() {}',
  );

test('a module with no machineVersion keeps its own uses of the other names', async () => {
  const path = write({ 'a.mjs': moduleWith({ version: '1.0', previous: 3, migrate: true }) });
  expect((await loadMachine(path)).id).toMatch(/^sha256:/);
});

test.each([
  [{ machineVersion: '2' }, 'must be a whole number'],
  [{ previous: './b.mjs' }, 'must declare its machineVersion'],
  [{ machineVersion: 2, previous: {} }, 'must be the relative path'],
  [{ machineVersion: 2, previous: './a.mjs' }, 'another file than itself'],
  [{ machineVersion: 2, previous: './c.mjs' }, /previous version .*c\.mjs: ENOENT/],
  [{ machineVersion: 1, previous: './b.mjs' }, 'must be above that of its previous module'],
  [{ machineVersion: 2, sameCodeAs: 'x' }, '16 hexadecimal digits'],
])('refuses a module with %j', async (exports, reason) => {
  const path = write({ 'a.mjs': moduleWith(exports), 'b.mjs': moduleWith({ machineVersion: 1 }) });
  await expect(loadMachine(path)).rejects.toThrow(reason);
});

test.each([
  ['./b', 'b.ts'],
  ['./b.js', 'b.ts'],
  ['./b.ts', 'b.ts'],
  ['./b.mjs', 'b.mts'],
  ['./b', 'b/index.ts'],
])('TypeScript that imports %s covers %s, and not what was compiled from it', (name, file) => {
  const of = (source, compiled) =>
    digestOfCode(write({ 'a.ts': `import '${name}'`, [file]: source, 'b.js': compiled }));
  expect(of('x = 1', 'x = 1')).toBe(of('x = 1', 'x = 2'));
  expect(of('x = 1', 'x = 1')).not.toBe(of('x = 2', 'x = 1'));
});
