import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { checkSecurity } from '../../../runtime/settings/security.ts';
import { checkSettings } from '../../../runtime/settings/settings.ts';
import { loadSettings } from '../../../runtime/settings/sources.ts';
import { createAuthority, secureSettings } from '../../cluster/certificates.ts';

const check = (options) =>
  checkSecurity(checkSettings({ peers: ['127.0.0.1:2378'], durability: 'memory', ...options }));

test.each(['0.0.0.0:9', '[::]:9', '192.0.2.1:9', '127.example.com:9'])(
  'listening on %s takes TLS on that port, or --insecure',
  (address) => {
    const { certFile, keyFile, ...ofPeers } = secureSettings().settings;
    expect(() => check({ listenClient: address, ...ofPeers })).toThrow(/clients .* --insecure/);
    expect(() => check({ listenPeer: address, certFile, keyFile })).toThrow(/peers .* --insecure/);
    expect(check({ listenClient: address, certFile, keyFile })).toEqual([]);
    expect(check({ listenPeer: address, ...ofPeers })).toEqual([]);
    expect(check({ listenPeer: address, insecure: true })).toEqual([]);
  },
);

test.each(['localhost:9', '[::1]:9', '127.3.2.1:9'])('%s is loopback', (listenClient) => {
  expect(check({ listenClient })).toEqual([]);
});

test('says what is wrong with each file', () => {
  const { settings, issue, caFile } = secureSettings();
  const refusal = (options) => expect(() => check({ ...settings, ...options }));
  const filesOf = ({ certFile, keyFile }) => ({ certFile, keyFile });
  refusal({ keyFile: undefined }).toThrow('--cert-file and --key-file go together');
  refusal({ keyFile: `${caFile}.absent` }).toThrow(/^--key-file: .* cannot be read \(ENOENT\)/);
  refusal({ keyFile: caFile }).toThrow('does not hold a private key');
  refusal({ certFile: settings.keyFile }).toThrow(
    /^--cert-file: \S+ does not hold certificates in PEM$/,
  );
  refusal({ peerKeyFile: settings.keyFile }).toThrow(/^--peer-key-file: .* is not the key of/);
  refusal(filesOf(issue('old', { days: [-2, -1] }))).toThrow('expired on');
  refusal(filesOf(issue('early', { days: [1, 2] }))).toThrow('is not valid until');
  refusal({ clientCertAuth: true }).toThrow('needs --trusted-ca-file');
  refusal({ listenClient: 'https://127.0.0.1:9', certFile: undefined }).toThrow('https://');
});

test("peers never fall back on the system's authorities, or on one-way TLS", () => {
  const { settings } = secureSettings();
  expect(() => check({ ...settings, peerTrustedCaFile: undefined })).toThrow(
    'needs --peer-trusted',
  );
  expect(() => check({ ...settings, peerClientCertAuth: false })).toThrow('always mutual');
  writeFileSync(settings.peerTrustedCaFile, '');
  expect(() => check(settings)).toThrow('does not hold certificates');
});

test("warns when a client's certificate would open the peer port", () => {
  const { caFile } = createAuthority();
  const shared = { ...secureSettings().settings, trustedCaFile: caFile, peerTrustedCaFile: caFile };
  expect(check(shared)).toEqual([expect.stringContaining('--peer-cert-allowed-cn')]);
  expect(check({ ...shared, peerCertAllowedCn: 'peer' })).toEqual([]);
});

test('a login for joining needs its password, which no complaint repeats', () => {
  expect(() => check({ replace: true, user: 'root' })).toThrow('QUORATE_PASSWORD');
  expect(check({ replace: true, user: 'root:sesame' })).toEqual([]);
  expect(() => check({ password: 1234 })).toThrow(/^password: expected some text$/);
  const file = createAuthority().caFile;
  writeFileSync(file, '{"password": sesame}');
  expect(() => loadSettings({ 'config-file': file }, {})).toThrow(
    /JSON: a value or a comma is wrong$/,
  );
});

test('an http:// address among https:// ones is judged by itself, and is not advertised', () => {
  const { settings, caFile } = secureSettings();
  const listenClient = 'http://localhost:8,https://192.0.2.1:9';
  const checked = checkSettings({ ...settings, peers: ['a:1'], dataDir: 'd', listenClient });
  expect(checked.advertiseClient).toBe('192.0.2.1:9');
  expect(checkSettings(checked)).toEqual(checked);
  expect(check({ ...settings, listenClient })).toEqual([]);
  expect(check({ ...settings, listenClient, trustedCaFile: caFile })).toEqual([
    expect.stringContaining('http://localhost:8 need no certificate'),
  ]);
  const exposed = { ...settings, listenClient: 'https://localhost:8,http://192.0.2.1:9' };
  expect(() => check(exposed)).toThrow(/clients on http:.* --insecure/);
  expect(check({ ...exposed, insecure: true })).toEqual([]);
});

test('versions and suites that leave no way to connect are refused', () => {
  const tlsMaxVersion = 'TLS1.2';
  expect(() => check({ tlsMaxVersion, tlsMinVersion: 'TLS1.3' })).toThrow('is above');
  const cipherSuites = 'TLS_AES_128_GCM_SHA256,TLS_RSA_WITH_3DES_EDE_CBC_SHA';
  expect(() => check({ tlsMaxVersion, cipherSuites })).toThrow('leaves nothing');
  expect(check({ cipherSuites })).toEqual([]);
});
