import { once } from 'node:events';
import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { expect, onTestFinished, test, vi } from 'vitest';
import { clientPortTls, peerTls } from '../../../runtime/settings/security.ts';
import { createAuthority } from '../../cluster/certificates.ts';
import { temporaryDirectory } from '../../cluster/harness.ts';
import { link, startPeer } from '../../transport/peers.ts';
import { startFakePeer } from './fake-peer.ts';

/** Files laid out as Kubernetes mounts a Secret: each is a link through one link to a folder. */
function mount(first) {
  const folder = temporaryDirectory();
  const path = (name) => join(folder, name);
  let versions = 0;
  function swap(tls) {
    const version = path(`v${++versions}`);
    mkdirSync(version);
    for (const [part, text] of Object.entries(tls)) writeFileSync(join(version, part), text);
    symlinkSync(version, path('next'));
    renameSync(path('next'), path('data'));
  }
  swap(first);
  for (const part of Object.keys(first)) symlinkSync(join('data', part), path(part));
  const settings = { trustedCaFile: path('ca'), certFile: path('cert'), keyFile: path('key') };
  return { path, swap, settings, write: (part, text) => writeFileSync(path(part), text) };
}

const spyLogger = () => ({ info: vi.fn(), warn: vi.fn() });

test('the client port takes up a new certificate and authority, and resumes no older session', async () => {
  const [old, next] = [createAuthority(), createAuthority('next')];
  const { swap, settings } = mount(old.issue('first').tls);
  const { port } = await startFakePeer({ tls: settings });
  async function visit(options) {
    const socket = connect({ host: '127.0.0.1', port, ...options, ca: old.ca + next.ca });
    onTestFinished(() => void socket.destroy());
    let session;
    socket.on('session', (given) => {
      session = given;
    });
    socket.write('get k\n');
    const isServed = await Promise.race([
      once(socket, 'data').then(() => true),
      once(socket, 'close').then(() => false),
    ]).catch(() => false);
    return {
      socket,
      session,
      name: isServed ? socket.getPeerCertificate().subject?.CN : 'refused',
    };
  }
  const [alice, bob] = [old.issue('alice').tls, next.issue('bob').tls];
  const before = await visit(alice);
  expect([before.name, (await visit(bob)).name]).toEqual(['first', 'refused']);
  expect((await visit({ ...alice, session: before.session })).socket.isSessionReused()).toBe(true);
  swap(next.issue('second').tls);
  expect((await visit(bob)).name).toBe('second');
  expect((await visit({ ...alice, session: before.session })).name).toBe('refused');
  before.socket.write('get k\n');
  expect(String(await once(before.socket, 'data'))).toBe('key not found\n');
});

test('a file that is half written, missing or unmatched changes nothing, and is reported once', () => {
  const { issue, ca } = createAuthority();
  const [first, second] = [issue('first').tls, issue('second').tls];
  const { write, path, settings } = mount(first);
  const logger = spyLogger();
  const { latest } = clientPortTls(settings, logger);
  const before = latest();
  const other = createAuthority('other').ca;
  for (const length of [1, 5, 8, 11, 200, other.length - 3]) {
    write('ca', ca + other.slice(0, length));
    expect(latest()).toBe(before);
  }
  expect(logger.warn).toHaveBeenCalledOnce();
  write('ca', ca + other);
  rmSync(path('key'));
  expect(latest()).toBe(before);
  write('key', second.key);
  for (const text of [first.cert, '', second.cert.slice(0, 200), second.cert + ca.slice(0, 99)]) {
    write('cert', text);
    expect(latest()).toBe(before);
  }
  write('cert', second.cert);
  expect(latest()).toEqual({ ...second, ca: ca + other });
  expect(latest()).toBe(latest());
  expect(logger.info).toHaveBeenCalledOnce();
});

test('a certificate that comes early is taken up once it is valid', () => {
  const { issue } = createAuthority();
  const { swap, settings } = mount(issue('first').tls);
  const { latest } = clientPortTls(settings, spyLogger());
  const early = issue('early', { days: [0.1, 1] }).tls;
  swap(early);
  expect(latest()).not.toEqual(early);
  vi.setSystemTime(Date.now() + 0.2 * 86_400_000);
  onTestFinished(() => void vi.useRealTimers());
  expect(latest()).toEqual(early);
});

test('a running peer links both ways under a new authority', async (test) => {
  const next = createAuthority('next');
  const { swap, path } = mount(createAuthority().issue('a').tls);
  const files = {
    peerTrustedCaFile: path('ca'),
    peerCertFile: path('cert'),
    peerKeyFile: path('key'),
  };
  const a = await startPeer(test, 0, { tls: peerTls(files, spyLogger()) });
  const b = await startPeer(test, 1, { tls: next.issue('b').tls });
  swap(next.issue('a').tls);
  await link(a, b);
  expect([a.links.connected(), b.links.connected()]).toEqual([[1], [0]]);
});
