import { mkdirSync, realpathSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { checkSettings } from '../../../runtime/settings/settings.ts';
import { checkVariables, loadSettings } from '../../../runtime/settings/sources.ts';
import { temporaryDirectory } from '../../cluster/harness.ts';

const FLAGS = { id: '1', peers: 'a:2378,[::1]:2380', 'data-dir': 'data' };

function withFile(content: string | Buffer, flags = {}, environment = {}) {
  const file = join(temporaryDirectory(), 'quorate.json');
  writeFileSync(file, content);
  return loadSettings({ ...flags, 'config-file': file }, environment);
}

test('fills in the defaults', () => {
  expect(loadSettings(FLAGS, {})).toEqual({
    id: 1,
    peers: ['a:2378', '[::1]:2380'],
    dataDir: resolve('data'),
    durability: 'disk',
    placement: 'grouped',
    listenPeer: '[::1]:2380',
    listenClient: '[::1]:2381',
    advertisePeer: '[::1]:2380',
    advertiseClient: '[::1]:2381',
    clusterToken: 'quorate',
    commitIntervalMs: 150,
    timeouts: 'adaptive',
    trim: 'adaptive',
    snapshotCount: 10_000,
    maxConnections: 4096,
    logLevel: 'info',
  });
});

test('a flag overrides a variable, which overrides the file', () => {
  const file = { ...FLAGS, 'heartbeat-interval': 30, 'max-log-bytes': '1GiB', logLevel: 'warn' };
  const environment = {
    QUORATE_HEARTBEAT_INTERVAL: '20',
    QUORATE_MAX_LOG_BYTES: '2 MB',
    QUORATE_LOG_LEVEL: '',
    QUORATE_LISTEN_CLIENT_URLS: 'http://0.0.0.0:7/',
  };
  expect(withFile(JSON.stringify(file), { 'heartbeat-interval': '10' }, environment)).toMatchObject(
    {
      commitIntervalMs: 10,
      maxLogBytes: 2e6,
      logLevel: 'warn',
      listenClient: '0.0.0.0:7',
    },
  );
});

test.each([
  [{ id: '2' }, /--id must .* from 0 to 1/],
  [{ id: undefined }, /--id must/],
  [{ id: '0x1' }, /--id: expected a whole number/],
  [{ peers: 'a:1,,b:3' }, /"" is not an address/],
  [{ 'heartbeat-interval': '1d' }, /whole number of milliseconds/],
  [{ 'auth-token-ttl': '1500ms' }, /whole number of seconds/],
  [{ 'max-log-bytes': '70000i' }, /--max-log-bytes: expected/],
  [{ 'data-dir': '$HOME/q' }, /only a shell expands "\$HOME"/],
  [{ 'data-dir': '~bob/q' }, /only a shell expands "~bob"/],
  [{ peers: undefined }, /--peers is needed/],
  [{ peers: 'a:1,A:1' }, /a:1 is listed twice/],
  [{ peers: 'a:1,::1:3' }, /not an address/],
  [{ peers: 'a:1,https://b:3' }, /https:.* needs --peer-cert-file/],
  [{ peers: 'a:1,b:65536' }, /from 1 to 65535/],
  [{ peers: 'a:1,b:65535' }, /no port above/],
  [{ peers: 'a:1,0.0.0.0:3' }, /real address/],
  [{ peers: [...Array(17).keys()].map((n) => `h${n}:1`).join() }, /1 to 16/],
  [{ peers: 'localhost:2,127.0.0.1:1' }, /also the peer port of peer 0/],
  [{ 'listen-client-urls': '0.0.0.0:2380' }, /also the peer port of peer 1/],
  [{ 'data-dir': undefined }, /--data-dir is needed/],
  [{ durability: 'ram' }, /--durability: expected one of disk, memory, but got "ram"/],
  [{ 'max-log-bytes': '1 parsec' }, /--max-log-bytes: expected/],
])('refuses %j', (flags, message) => {
  expect(() => loadSettings({ ...FLAGS, ...flags }, {})).toThrow(message);
});

test('names where a wrong value came from', () => {
  expect(() => loadSettings(FLAGS, { QUORATE_TRIM: 'x' })).toThrow(/^QUORATE_TRIM: /);
  expect(() => withFile('{"trim": null}', FLAGS)).toThrow(/^"trim" in .*quorate.json: /);
  expect(() => checkSettings({ maxConnections: 0 })).toThrow(/^maxConnections: /);
});

test('suggests what a misspelling meant', () => {
  expect(() => withFile('{"data_dri": "x"}')).toThrow('Did you mean "data-dir"?');
  expect(() => checkVariables({ QUORATE_PEER: 'x' })).toThrow('Did you mean QUORATE_PEERS?');
  expect(() => checkSettings({ datadir: 'x' } as object)).toThrow('Did you mean "dataDir"?');
  const environment = { QUORATE_PORT: 'tcp://x', QUORATE_ENDPOINTS: 'a:1', HOME: '/' };
  expect(checkVariables(environment)).toEqual(['QUORATE_PORT']);
});

test('checks a plain object, and its own result', () => {
  const settings = checkSettings({ peers: ['a:1'], durability: 'memory' });
  expect(settings).toMatchObject({ id: 0, listenClient: 'a:2' });
  expect(checkSettings(structuredClone(settings))).toEqual(settings);
});

test('reads the file in UTF-8 or UTF-16, with or without a byte-order mark', () => {
  const text = JSON.stringify({ ...FLAGS, 'data-dir': 'données' }, null, 1).replaceAll(
    '\n',
    '\r\n',
  );
  for (const marked of [text, `\ufeff${text}`]) {
    const utf16 = () => Buffer.from(marked, 'utf16le');
    for (const bytes of [Buffer.from(marked), utf16(), utf16().swap16()]) {
      expect(withFile(bytes).dataDir).toBe(resolve('données'));
    }
  }
  expect(() => withFile(Buffer.from(text, 'latin1'))).toThrow('save it as UTF-8');
});

test('says what is wrong with a file', () => {
  expect(() => withFile('{ /* one\ntwo */\n"id": 0 1}')).toThrow('line 3, is not valid JSON');
  expect(() => withFile('[]')).toThrow('one JSON object');
  expect(() => withFile('{"data-dir": "a", "dataDir": "b"}')).toThrow('sets both');
  expect(() => loadSettings({}, { QUORATE_CONFIG_FILE: 'absent.json' })).toThrow('cannot read');
});

test.each(['512MiB', '512Mi', '0.5 gib'])('memory may be given as %s', (size) => {
  expect(loadSettings(FLAGS, { QUORATE_MAX_MEMORY_BYTES: size }).maxMemoryBytes).toBe(2 ** 29);
});

test.each([
  ['heartbeat-interval', '150ms', { commitIntervalMs: 150 }],
  ['heartbeat-interval', '0.07s', { commitIntervalMs: 70 }],
  ['election-timeout', '2s', { electionTimeoutMs: 2000 }],
  ['auth-token-ttl', '5m', { authTokenTtlSeconds: 300 }],
  ['auth-token-ttl', '1h30m', { authTokenTtlSeconds: 5400 }],
  ['max-log-bytes', '2G', { maxLogBytes: 2e9 }],
  ['max-log-bytes', '1Ti', { maxLogBytes: 2 ** 40 }],
  ['listen-client-urls', ':7', { listenClient: '0.0.0.0:7', advertiseClient: '[::1]:7' }],
  ['listen-metrics-urls', 'http://:7,', { listenMetrics: ['http://0.0.0.0:7'] }],
  ['inspect', ':7', { inspect: '127.0.0.1:7' }],
  ['peers', ':1, b:3, ', { peers: ['127.0.0.1:1', 'b:3'] }],
  ['data-dir', '~/q', { dataDir: join(homedir(), 'q') }],
  ['data-dir', './~/q', { dataDir: resolve('~/q') }],
])('takes --%s %s', (flag, value, expected) => {
  expect(loadSettings({ ...FLAGS, [flag]: value }, {})).toMatchObject(expected);
});

test('data that an earlier release put in a folder named ~ is still found', () => {
  const [before, folder] = [process.cwd(), realpathSync(temporaryDirectory())];
  mkdirSync(join(folder, '~/q'), { recursive: true });
  process.chdir(folder);
  onTestFinished(() => process.chdir(before));
  expect(loadSettings({ ...FLAGS, 'data-dir': '~/q' }, {}).dataDir).toBe(join(folder, '~/q'));
});

test('a JSON file may have comments and trailing commas, which text keeps', () => {
  const file = `// "Ours"
    { /* id: 5, */ "id": 0, # it's the first
      "peers": ["http://a:1",], // one
      "initialClusterToken": "/*#\\"//,}*/",
      "durability": "memory", /* last */
    }`;
  expect(withFile(file)).toMatchObject({ id: 0, peers: ['a:1'], clusterToken: '/*#"//,}*/' });
});
