/** Makes certificates for one test, in a folder that ends with it. */
import { generateKeyPairSync, randomBytes, sign, X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryDirectory } from './harness.ts';

const DAY_MS = 86_400_000;

/** One DER item. */
function der(tag: number, ...parts: Uint8Array[]) {
  const body = Buffer.concat(parts);
  const { length } = body;
  const size =
    length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length];
  return Buffer.concat([Uint8Array.of(tag, ...size), body]);
}

const hex = (text: string) => Buffer.from(text, 'hex');
const sequence = (...parts: Uint8Array[]) => der(0x30, ...parts);
const oid = (text: string) => der(0x06, hex(text));
const ECDSA_WITH_SHA256 = sequence(oid('2a8648ce3d040302'));
const IS_AUTHORITY = sequence(oid('551d13'), hex('0101ff'), der(0x04, sequence(hex('0101ff'))));

const nameOf = (commonName: string) =>
  sequence(der(0x31, sequence(oid('550403'), der(0x0c, Buffer.from(commonName)))));

const inDays = (days: number) =>
  der(
    0x17,
    Buffer.from(new Date(Date.now() + days * DAY_MS).toISOString().replace(/^..|[-T:]|\.\d+/g, '')),
  );

function alternativeNames(hosts: string[]) {
  const names = hosts.map((host) =>
    /^\d/.test(host)
      ? der(0x87, Uint8Array.from(host.split('.'), Number))
      : der(0x82, Buffer.from(host)),
  );
  return sequence(oid('551d11'), der(0x04, sequence(...names)));
}

export function createAuthority(authority = 'test authority') {
  const folder = temporaryDirectory();
  const newKeys = () => generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const own = newKeys();
  let files = 0;

  function save(text: string) {
    const path = join(folder, `${files++}.pem`);
    writeFileSync(path, text, { mode: 0o600 });
    return path;
  }

  function certify(name: string, { publicKey }, extension: Buffer, [from, to]: number[]) {
    const body = sequence(
      der(0xa0, hex('020102')),
      der(0x02, hex('01'), randomBytes(8)),
      ECDSA_WITH_SHA256,
      nameOf(authority),
      sequence(inDays(from), inDays(to)),
      nameOf(name),
      publicKey.export({ type: 'spki', format: 'der' }),
      der(0xa3, sequence(extension)),
    );
    const signature = der(0x03, hex('00'), sign('sha256', body, own.privateKey));
    return new X509Certificate(sequence(body, ECDSA_WITH_SHA256, signature)).toString();
  }

  const ca = certify(authority, own, IS_AUTHORITY, [-1, 1]);
  const caFile = save(ca);

  function issue(name: string, { hosts = ['localhost', '127.0.0.1'], days = [-1, 1] } = {}) {
    const keys = newKeys();
    const cert = certify(name, keys, alternativeNames(hosts), days);
    const key = keys.privateKey.export({ type: 'pkcs8', format: 'pem' }) as string;
    return { tls: { ca, cert, key }, certFile: save(cert), keyFile: save(key) };
  }

  return { ca, caFile, issue };
}

/** Settings for a cluster with TLS on both ports, and the authority of its client ports. */
export function secureSettings() {
  const clients = createAuthority();
  const peers = createAuthority('peer authority');
  const { certFile, keyFile } = clients.issue('server');
  const peer = peers.issue('peer');
  const settings = {
    certFile,
    keyFile,
    cacert: clients.caFile,
    peerCertFile: peer.certFile,
    peerKeyFile: peer.keyFile,
    peerTrustedCaFile: peers.caFile,
  };
  return { ...clients, settings };
}
