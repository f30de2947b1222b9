import { once } from 'node:events';
import { connect as connectTls } from 'node:tls';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { connect } from '../../../runtime/index.ts';
import { fetchStatus } from '../../../runtime/protocols/http/client.ts';
import { LineClient } from '../../../runtime/protocols/line/client.ts';
import { MAX_UNADMITTED_CONNECTIONS } from '../../../transport/listener.ts';
import { HANDSHAKE_MS } from '../../../transport/tls.ts';
import { createAuthority } from '../../cluster/certificates.ts';
import { reservePorts } from '../../cluster/harness.ts';
import { link, rawSocket, startPeer, until } from '../../transport/peers.ts';
import { startFakePeer } from './fake-peer.ts';

const PATIENCE_MS = 20_000;

describe('the client port', () => {
  async function start({ isMutual = false, hosts = undefined, ...settings } = {}) {
    const authority = createAuthority();
    const { certFile, keyFile } = authority.issue('server', { hosts });
    const trustedCaFile = isMutual ? authority.caFile : undefined;
    const peer = await startFakePeer({ tls: { certFile, keyFile, trustedCaFile, ...settings } });
    const status = (tls?: object) => fetchStatus(peer.endpoint, PATIENCE_MS, tls);
    return { ...authority, ...peer, status };
  }

  test('serves its protocols behind TLS, with long values too', async () => {
    const { ca, endpoint, status } = await start();
    expect(await status({ ca })).toMatchObject({ role: 'leader' });
    const line = await LineClient.connect(endpoint, PATIENCE_MS, { ca });
    onTestFinished(() => line.close());
    const value = 'v'.repeat(300_000);
    const replies = [line.request(`put k ${value}\n`), line.request('get k\n')];
    expect((await Promise.all(replies)).map(String)).toEqual(['', value]);
  });

  test.each([
    [['h2'], 'h2'],
    [['h2', 'http/1.1'], 'http/1.1'],
  ])('answers the ALPN offer %j with %s', async (ALPNProtocols, chosen) => {
    const { ca, port } = await start();
    const socket = connectTls({ host: '127.0.0.1', port, ca, ALPNProtocols });
    await once(socket, 'secureConnect');
    expect(socket.alpnProtocol).toBe(chosen);
    socket.destroy();
  });

  const CHACHA = 'ECDHE-ECDSA-CHACHA20-POLY1305';
  const AES = 'ECDHE-ECDSA-AES128-GCM-SHA256';
  test.each([
    [{}, [CHACHA, AES, 'TLSv1.3']],
    [{ cipherSuites: ['TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305'] }, [CHACHA, 'TLSv1.3']],
    [{ cipherSuites: ['TLS_AES_128_GCM_SHA256'] }, ['TLSv1.3']],
    [{ tlsMinVersion: 'TLS1.3' }, ['TLSv1.3']],
    [{ tlsMaxVersion: 'TLS1.2' }, [CHACHA, AES]],
  ])('with %j allows %j', async (settings, expected) => {
    const { ca, port } = await start(settings);
    const allowed = [];
    for (const offer of [CHACHA, AES, 'TLSv1.3']) {
      const only =
        offer === 'TLSv1.3' ? { minVersion: offer } : { ciphers: offer, maxVersion: 'TLSv1.2' };
      const socket = connectTls({ host: '127.0.0.1', port, ca, ...only });
      if (await once(socket, 'secureConnect').catch(() => false)) allowed.push(offer);
      socket.destroy();
    }
    expect(allowed).toEqual(expected);
  });

  test('has TLS at the https:// addresses of a mixed list, and only there', async () => {
    const port = await reservePorts();
    const [secure, plain] = [`127.0.0.1:${port}`, `127.0.0.1:${port + 1}`];
    const { ca } = await start({ listenClient: `https://${secure},http://${plain}` });
    expect(await fetchStatus(secure, PATIENCE_MS, { ca })).toMatchObject({ role: 'leader' });
    expect(await fetchStatus(plain, PATIENCE_MS)).toMatchObject({ role: 'leader' });
    await expect(fetchStatus(secure, PATIENCE_MS)).rejects.toThrow('uses TLS');
  });

  test('tells a client with no TLS what is wrong, and runs nothing', async () => {
    const { exchange, status, service, endpoint } = await start();
    expect(await exchange('put k v\n')).toMatch(/^error: .*uses TLS/);
    await expect(status()).rejects.toThrow('uses TLS');
    await expect(connect(endpoint, { timeoutMs: 400 })).rejects.toThrow();
    expect(service.seen).toEqual([]);
  });

  test('is refused by a client that cannot verify it', async () => {
    const { status, ca } = await start({ hosts: ['elsewhere'] });
    await expect(status({})).rejects.toThrow('--cacert');
    await expect(status({ ca })).rejects.toThrow("that the peer's certificate names");
    const { endpoint } = await startFakePeer();
    await expect(fetchStatus(endpoint, PATIENCE_MS, { ca })).rejects.toThrow('does not use TLS');
    await expect(connect(endpoint, { tls: { ca: '' } })).rejects.toThrow('PEM');
  });

  test("admits only its authority's clients, if it has one", async () => {
    const { status, ca, issue } = await start({ isMutual: true });
    expect(await status(issue('alice').tls)).toMatchObject({ role: 'leader' });
    const others = [{}, createAuthority().issue('alice').tls, issue('old', { days: [-2, -1] }).tls];
    for (const tls of others) {
      await expect(status({ ...tls, ca })).rejects.toThrow('client certificate');
    }
  });

  test.each(['', '\x16\x03\x01'])('gives up on a handshake that stalls after %j', async (bytes) => {
    const { dial, status, ca } = await start();
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    const socket = (await dial()).resume();
    socket.write(bytes, 'latin1');
    await status({ ca });
    expect(socket.closed).toBe(false);
    vi.advanceTimersByTime(HANDSHAKE_MS);
    await once(socket, 'close');
  });
});

describe('the peer port', () => {
  test('links peers of one authority, however many handshakes hang', async (test) => {
    const { issue } = createAuthority();
    const allowedNames = ['a', 'b'];
    const a = await startPeer(test, 0, { tls: { ...issue('a').tls, allowedNames } });
    const b = await startPeer(test, 1, { tls: { ...issue('b').tls, allowedNames } });
    const oldest = await rawSocket(test, b);
    for (let count = 0; count < MAX_UNADMITTED_CONNECTIONS; count++) await rawSocket(test, b);
    await until(() => oldest.closed);
    await link(a, b);
    a.links.send(1, { type: 'leaving', from: 0 });
    await until(() => b.received.length === 1);
  });

  const STRANGERS = {
    'no TLS': () => undefined,
    'no certificate': ({ ca }) => ({ ca }),
    'another authority': ({ ca }) => ({ ...createAuthority('other').issue('peer').tls, ca }),
    'a name that is not allowed': ({ issue }) => issue('client').tls,
    'an expired certificate': ({ issue }) => issue('peer', { days: [-2, -1] }).tls,
  };

  test.for(Object.keys(STRANGERS))('has no link either way with %s', async (kind, test) => {
    const authority = createAuthority();
    const tls = { ...authority.issue('peer').tls, allowedNames: ['peer'] };
    const member = await startPeer(test, 0, { tls });
    const stranger = await startPeer(test, 1, { tls: STRANGERS[kind](authority) });
    stranger.links.connect(0, member.address);
    member.links.connect(1, stranger.address);
    await until(() => member.warnings().some((line) => line.includes('on the peer port failed')));
    await until(() => member.warnings().some((line) => line.includes('the TLS handshake failed')));
    expect([member.links.connected(), stranger.links.connected()]).toEqual([[], []]);
    expect(member.admission.roster).toEqual({});
  });
});
