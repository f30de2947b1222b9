import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { settingsOf } from '../../../runtime/embed/options.ts';
import { loadMachine } from '../../../runtime/node/load-machine.ts';
import { workerFlags } from '../../../runtime/node/worker-flags.ts';
import { temporaryDirectory } from '../../cluster/harness.ts';

const [a, b] = ['127.0.0.1:7000', '127.0.0.1:7002'];
const settings = (options) => settingsOf({ dataDir: 'data', ...options });

test('an address places a peer alone, among founders or as a newcomer', () => {
  expect(settings({ address: a })).toMatchObject({ id: 0, peers: [a], logLevel: 'warn' });
  expect(settings({ address: b, peers: [a, b] })).toMatchObject({ id: 1, listenPeer: b });
  expect(settings({ id: 1, peers: [a, b] })).toMatchObject({ id: 1, listenPeer: b });
  expect(settings({ peers: [a] })).toMatchObject({ id: 0, listenPeer: a });
  expect(settings({ address: b, join: [a] })).toMatchObject({ id: undefined, advertisePeer: b });
  expect(settings({ machine: new URL('file:///a%20b.js') }).machine).toBe('/a b.js');
});

test("options take the flags' names and forms, and the first release's names", () => {
  const flagged = { heartbeatInterval: '0.2s', 'max-log-bytes': '1GiB', listenClientUrls: [b] };
  const expected = { commitIntervalMs: 200, maxLogBytes: 2 ** 30, listenClient: b };
  expect(settings({ address: a, ...flagged })).toEqual(settings({ address: a, ...expected }));
  expect(settings({ address: a, ...flagged })).toMatchObject(expected);
  expect(settings({ inspect: 9000, logLevel: undefined })).toMatchObject({
    inspect: '127.0.0.1:9000',
    logLevel: 'warn',
  });
});

test.each([
  [{ heartbeatInterval: 1 }, 'heartbeatInterval: expected'],
  [{ heartbeatIntreval: 50 }, 'Did you mean "heartbeatInterval"?'],
  [{ heartbeatInterval: 50, commitIntervalMs: 50 }, 'are one setting'],
  [{ dataDir: undefined }, 'dataDir is needed'],
  [{ adress: a }, 'Did you mean "address"?'],
  [{ address: 'nowhere' }, 'address: "nowhere" is not an address'],
  [{ address: b, peers: [a] }, 'address must be one of peers'],
  [{ peers: [a, b] }, 'address is needed with peers'],
  [{ join: [a] }, 'address is needed with join'],
  [{ listenClient: a }, 'address is needed with listenClient'],
  [{ machine: { apply() {} } }, 'machine: expected a path or a file URL'],
  // As a module that has been imported, it has no prototype.
  [{ machine: { __proto__: null, apply() {} } }, 'machine: expected a path or a file URL'],
  [{ machine: new URL('data:text/javascript,') }, 'machine: expected a path or a file URL'],
])('refuses %j', (options, reason) => {
  expect(() => settings(options)).toThrow(reason);
});

test('workers get the flags that load modules, and no others', () => {
  const kept = ['--import', 'x', '--conditions=y', '-r', 'z', '--enable-source-maps'];
  const dropped = ['--input-type=module', '--test', '--max-old-space-size=99', '-e', 'run()'];
  expect(workerFlags([...dropped, ...kept, ...dropped])).toEqual(kept);
});

function load(source) {
  const path = join(temporaryDirectory(), 'machine.mjs');
  if (source !== undefined) writeFileSync(path, source);
  return loadMachine(path);
}

test('a machine is known by its declared id, or else by its text', async () => {
  const source = 'export function apply() {}\n';
  const { id } = await load(source);
  expect((await load(source.replace('\n', '\r\n'))).id).toBe(id);
  expect((await load(`${source};`)).id).not.toBe(id);
  expect((await load('export default { apply() {}, machineId: "m" }')).id).toBe('m');
});

test.each([
  [undefined, 'ENOENT'],
  ['throw new Error("broken")', 'broken'],
  ['export const query = () => {}', 'must export a function named apply'],
  ['export async function apply() {}', 'apply must be synchronous'],
  ['export function apply() {}; export function* query() {}', 'query must be synchronous'],
  ['export function apply() {}; export const machineId = 1', 'machineId must be'],
])('refuses the module %s', async (source, reason) => {
  await expect(load(source)).rejects.toThrow(reason);
});
