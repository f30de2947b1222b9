/** From dist/, since the package patches compiled code. */
import { appendFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { BUGS } from '../../../dist/runtime/explorer/bugs/bugs.js';
import { writeCopy } from '../../../dist/runtime/explorer/bugs/copy.js';
import { showDiff } from '../../../dist/runtime/explorer/bugs/diff.js';
import { applyPatches } from '../../../dist/runtime/explorer/bugs/mutate.js';
import { CONFIGURATIONS } from '../../../dist/runtime/explorer/catalogue.js';
import { readBounds } from '../../../dist/runtime/explorer/read-bounds.js';
import { checkProtocol, knownBugs } from '../../../dist/runtime/testing/check-protocol.js';

const home = mkdtempSync(join(tmpdir(), 'quorate-check-'));
afterAll(() => rmSync(home, { recursive: true }));

const failureOf = (options) => checkProtocol({ trace: false, ...options }).catch((error) => error);
const STANDS = { timeouts: { A: 1 } };

test('every known bug applies to the compiled code, and changes it', () => {
  expect(knownBugs.map(({ name }) => name)).toEqual(expect.arrayContaining(Object.keys(BUGS)));
  for (const [bug, patches] of Object.entries(BUGS)) {
    for (const [path, text] of applyPatches(patches)) {
      expect(path).toMatch(/dist.machines.paxos.*\.js$/);
      expect(text, bug).not.toBe(readFileSync(path, 'utf8'));
    }
  }
});

test('a search that a limit stops is no pass', async () => {
  const configuration = 'a-snapshot-meets-a-losing-vote';
  const { states } = await checkProtocol({ configuration });
  const failure = await failureOf({ configuration, maxStates: states - 1 });
  expect(failure).toMatchObject({ name: 'CheckError', kind: 'unfinished' });
  expect(failure.message).toMatch('NOT FINISHED: the limit on states');
});

test("a user's edit is checked, and shown", async () => {
  const code = join(home, 'edited');
  writeCopy(code, new Map());
  expect(() => writeCopy(code, new Map())).toThrow('not empty');
  const file = join(code, 'quorum.js');
  writeFileSync(join(code, 'mine.js'), 'export const enough = () => true;\n');
  const text = readFileSync(file, 'utf8').replace('lead > 0', 'enough()');
  writeFileSync(file, `import { enough } from "./mine.js";\n${text}`);
  const failure = await failureOf({ code, bounds: { ...STANDS, requests: { A: ['x'] } } });
  expect(failure).toMatchObject({ kind: 'broken', invariant: 'only chosen values are committed' });
  expect(failure.message).toMatch(/quorum\.js:\d+\n.*- +return lead > 0;\n\+ +return enough\(\);/s);

  appendFileSync(file, 'if (');
  expect((await failureOf({ code, bounds: STANDS })).message).toMatch(/quorum\.js:\d+.*Syntax/s);
});

test('the bounds of every configuration are ones that a user may give', () => {
  for (const { bounds } of Object.values(CONFIGURATIONS).flat()) {
    expect(readBounds(bounds)).toEqual(bounds);
  }
});

test.each([
  [{ configuraton: 'reads' }, 'Did you mean configuration?'],
  [{ configuration: 'two balots' }, 'Did you mean two-ballots?'],
  [{ bug: 'constructor' }, '--list-bugs'],
  [{ code: home, bounds: STANDS }, 'no copy'],
  [{}, 'give a configuration'],
  [{ bounds: {} }, 'nothing would happen'],
  [{ bounds: { timeout: { A: 1 } } }, 'Did you mean timeouts?'],
  [{ bounds: { timeouts: { D: 1 } } }, 'no timeouts.D'],
  [{ bounds: { timeouts: { A: -1 } } }, 'timeouts.A must be a whole number'],
  [{ bounds: { ...STANDS, lost: ['comit'] } }, 'each of lost'],
  [{ bounds: { ...STANDS, crashes: { of: ['A'] } } }, 'crashes.inAll'],
  [{ bounds: { ...STANDS, requests: { A: ['x'], B: ['x'] } } }, 'x is asked twice'],
  [{ bounds: { ...STANDS, clients: { A: ['x'] } } }, 'Add batches'],
  [{ bounds: { ...STANDS, prelude: ['B times out'] } }, 'is not possible'],
])('%j is refused', async (options, reason) => {
  expect((await failureOf(options)).message).toContain(reason);
});

test('a diff shows each change with its surroundings and its line', () => {
  const lines = (letters) => [...letters].join('\n');
  const shown = showDiff('f', lines('abcdefghijklm'), lines('aBcdefghijkm'));
  expect(shown.replaceAll('\n', '|')).toBe('f:1|  a|- b|+ B|  c|  d|  e|f:9|  i|  j|  k|- l|  m');
});
