import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { checkSecurity } from '../../../runtime/settings/security.ts';
import { checkSettings } from '../../../runtime/settings/settings.ts';
import { loadFounding, loadSettings } from '../../../runtime/settings/sources.ts';
import { temporaryDirectory } from '../../cluster/harness.ts';

const LIST = ['b=http://10.0.0.2:2380', 'c=http://10.0.0.3:2380', 'a=http://10.0.0.1:2380'];
const FLAGS = { name: 'b', 'initial-cluster': LIST.join() };

function load(flags, environment = {}) {
  const warnings = [];
  return { ...loadSettings(flags, environment, {}, (text) => warnings.push(text)), warnings };
}

function loadYaml(text, name = 'etcd.conf.yml') {
  const file = join(temporaryDirectory(), name);
  writeFileSync(file, text);
  return load({ 'config-file': file });
}

test('any order of the members gives one cluster, with the defaults of etcd', () => {
  const settings = loadSettings(FLAGS, {});
  expect(settings).toMatchObject({
    id: 1,
    peers: ['10.0.0.1:2380', '10.0.0.2:2380', '10.0.0.3:2380'],
    listenClient: '10.0.0.2:2379',
    dataDir: resolve('b.etcd'),
  });
  const reversed = LIST.toReversed().join();
  expect(loadSettings({ ...FLAGS, 'initial-cluster': reversed }, {})).toEqual(settings);
  expect(checkSettings(settings)).toEqual(settings);
  expect(load({ name: 'alone' }).peers).toEqual(['localhost:2380']);
});

test('a member of an existing cluster is no founder, unless it is restored or forced', () => {
  const flags = {
    name: 'b',
    'initial-cluster': `${LIST},=http://10.0.0.4:2380,=http://10.0.0.5:2380`,
    'initial-cluster-state': 'existing',
  };
  expect(load(flags)).toMatchObject({ id: undefined, advertisePeer: '10.0.0.2:2380' });
  expect(load({ ...flags, 'force-new-cluster': 'true' }).peers).toEqual(['10.0.0.2:2380']);
  const secure = { ...flags, 'initial-cluster': LIST.join().replaceAll('http', 'https') };
  expect(loadFounding(secure, {}).id).toBe(1);
  expect(loadFounding({ name: 'a', 'initial-cluster': 'a=x:5,b=x:6' }, {}).id).toBe(0);
});

test('every listening address is kept and checked, and the one that others can reach is advertised', () => {
  const urls = 'http://127.0.0.1:2379,http://10.0.0.9:2379';
  const settings = loadSettings({ name: 'a', 'listen-client-urls': urls }, {});
  expect(settings.listenClient).toBe('127.0.0.1:2379,10.0.0.9:2379');
  expect(settings.advertiseClient).toBe('10.0.0.9:2379');
  expect(() => checkSecurity(settings)).toThrow('on 10.0.0.9:2379 with no TLS');
  expect(load({ ...FLAGS, 'advertise-client-urls': 'http://0.0.0.0:9' })).toMatchObject({
    advertiseClient: '10.0.0.2:9',
    warnings: [expect.stringContaining('here 10.0.0.2:9')],
  });
});

test('a flag with no meaning gets one warning', () => {
  const { warnings, commitIntervalMs, electionTimeoutMs } = load(
    {
      ...FLAGS,
      'max-wals': '5',
      'experimental-initial-corrupt-check': 'true',
      'enable-v2': 'false',
      'heartbeat-interval': '100',
      'election-timeout': '1000',
      'etcd-env': 'true',
    },
    { ETCD_MAX_WALS: '6' },
  );
  expect([commitIntervalMs, electionTimeoutMs]).toEqual([100, 1000]);
  expect(warnings.map((text) => text.split(':')[0])).toEqual([
    'ignoring --max-wals',
    'ignoring --experimental-initial-corrupt-check',
  ]);
});

test.each([
  [{ name: 'd' }, /no member named "d": give --name one of a, b, c/],
  [{ peers: 'x:1' }, /takes the place of --id and --peers/],
  [{ id: '0' }, /takes the place of/],
  [{ 'initial-cluster': 'b=x:1,b=y:1' }, /a peer has one address/],
  [{ 'initial-cluster': 'a=x:1,b=x:1' }, /x:1 is listed twice/],
  [{ 'initial-cluster': 'x:1' }, /expected NAME=URL/],
  [{ 'initial-cluster': 'b=https://x:1' }, /needs --peer-cert-file/],
  [
    { 'initial-cluster': undefined, 'initial-cluster-state': 'existing' },
    /needs --initial-cluster/,
  ],
  [{ 'listen-peer-urls': 'https://x:1,http://y:1' }, /cannot be mixed/],
  [{ 'listen-client-urls': 'https://x:1,http://x:1' }, /with TLS and without/],
  [
    { 'listen-client-urls': 'https://x:1,http://y:1', 'advertise-client-urls': 'http://y:1' },
    /has no https:/,
  ],
  [{ 'cipher-suites': 'AES128-SHA' }, /expected Go's names/],
  [{ 'listen-client-urls': 'x:1,10.0.0.2:2380' }, /also the peer port/],
  [
    { 'wal-dir': '/w', 'peer-crl-file': 'f' },
    /honour --wal-dir: .*\ncannot honour --peer-crl-file/,
  ],
  [{ 'tls-min-version': 'TLS1.1' }, /expected TLS1.2 or TLS1.3/],
])('refuses %j', (flags, message) => {
  expect(() => load({ ...FLAGS, ...flags })).toThrow(message);
});

test("etcd's variables are read on request, below ours, and only those that etcd reads", () => {
  const environment = { ETCD_NAME: 'a', ETCD_INITIAL_CLUSTER: LIST.join(), ETCD_USER: 'ann' };
  expect(() => load({}, environment)).toThrow('give --etcd-env');
  expect(load({ peers: 'x:1', 'data-dir': 'd' }, environment).name).toBeUndefined();
  const settings = load({}, { ...environment, QUORATE_ETCD_ENV: 'true', QUORATE_NAME: 'c' });
  expect(settings).toMatchObject({ id: 2, warnings: [expect.stringContaining('ETCD_USER')] });
  expect(settings.user).toBeUndefined();
});

test('a name alone founds no cluster of one while a variable lists other members', () => {
  const environment = { ETCD_INITIAL_CLUSTER: LIST.join() };
  expect(() => load({ name: 'a' }, environment)).toThrow('give --etcd-env');
  expect(() => load({ name: 'a' }, { ETCD_DISCOVERY_SRV: 'x' })).toThrow('ETCD_DISCOVERY_SRV is');
  const joiner = { ETCD_INITIAL_CLUSTER_STATE: 'existing' };
  expect(() => load(FLAGS, joiner)).toThrow('ETCD_INITIAL_CLUSTER_STATE is');
  expect(load({ ...FLAGS, 'initial-cluster-state': 'new' }, joiner).id).toBe(1);
  expect(load({ name: 'a', 'etcd-env': 'false' }, environment).peers).toHaveLength(1);
});

test("a peer in etcd's terms names the variables that it does not read", () => {
  const environment = { ETCD_NAME: 'b', ETCD_TRUSTED_CA_FILE: '/ca', ETCD_PORT: '1' };
  expect(load(FLAGS, environment).warnings).toEqual([
    'ignoring ETCD_TRUSTED_CA_FILE: to read such variables, give --etcd-env',
  ]);
  expect(load({ ...FLAGS, 'etcd-env': 'false' }, environment).warnings).toEqual([]);
  expect(load({ peers: 'x:1', 'data-dir': 'd' }, environment).warnings).toEqual([]);
});

test.each(['1', 't', 'T', 'True', '0', 'f', 'F', 'FALSE'])('%s is a boolean, as in Go', (word) => {
  const settings = load({ ...FLAGS, 'etcd-env': 'true' }, { ETCD_CLIENT_CERT_AUTH: word });
  expect(settings.clientCertAuth).toBe(/^[1t]/i.test(word));
});

test.each(['etcd.yaml', 'etcd.conf'])("reads etcd's YAML from %s", (name) => {
  const text = `# A member
name: 007
wal-dir:
cors: ''
proxy: off
initial-cluster: 007=https://x:2380,
  b=https://y:2380
log-outputs: [stderr]
client-transport-security:
  cert-file: /server.crt
  client-cert-auth: yes
  auto-tls: false
peer-transport-security:
  cert-file: /peer.crt
  allowed-cn: [one, two]
`;
  expect(loadYaml(text.replaceAll('\n', '\r\n'), name)).toMatchObject({
    name: '007',
    peers: ['x:2380', 'y:2380'],
    certFile: '/server.crt',
    clientCertAuth: true,
    peerCertFile: '/peer.crt',
    peerCertAllowedCn: 'one,two',
    warnings: [expect.stringContaining('ignoring "log-outputs" in')],
  });
});

test.each([
  ['name: a\nname: b', /line 2, is not valid YAML: duplicate key/],
  ['name: a\nhearbeat-interval: 1', /Did you mean "heartbeat-interval"/],
  ['peer-transport-security:\n  auto-tls: true', /honour "peer-transport-security.auto-tls"/],
  ['peer-transport-security: on', /must hold keys/],
  ['ETCD_NAME=a', /must hold lines such as/],
])('refuses the YAML %j', (text, message) => {
  expect(() => loadYaml(text)).toThrow(message);
});
