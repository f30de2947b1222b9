/** Links with real admission on loopback, and a relay that can misbehave between them. */
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { type TestContext, vi } from 'vitest';
import type { Identity, Roster } from '../../actors/host/identity.ts';
import { Admission } from '../../actors/membership/admission.ts';
import { foundingMembership } from '../../machines/paxos/membership.ts';
import type { Envelope } from '../../machines/paxos/messages.ts';
import { Links } from '../../transport/links.ts';
import type { MutualTls } from '../../transport/tls.ts';

export function until(check: () => unknown) {
  return vi.waitUntil(check, { interval: 5, timeout: 20_000 });
}

export function admissionOf(id: number, identity: Partial<Identity> = {}, roster: Roster = {}) {
  const logs: string[] = [];
  const log = (level: string) => (fields: object, message: string) =>
    logs.push(`${level} ${message} ${JSON.stringify(fields)}`);
  const logger = { debug: () => {}, info: log('info'), warn: log('warn'), error: log('error') };
  const fail = vi.fn();
  const saveRoster = vi.fn();
  const whole = {
    clusterId: 'ours',
    id,
    incarnation: `first-${id}`,
    address: 'unset:1',
    founders: foundingMembership(['a:1', 'b:1', 'c:1']),
    ...identity,
  };
  const admission = new Admission({ identity: whole, roster, saveRoster, fail, logger });
  const warnings = () => logs.filter((line) => line.startsWith('warn'));
  return { id, identity: whole, admission, logger, logs, warnings, fail, saveRoster };
}

export type Peer = Awaited<ReturnType<typeof startPeer>>;

export async function startPeer(
  test: TestContext,
  id: number,
  { port = 0, tls, ...identity }: Partial<Identity> & { port?: number; tls?: MutualTls } = {},
) {
  const parts = admissionOf(id, identity);
  const received: Envelope[] = [];
  const deliver = vi.fn((envelope: Envelope) => void received.push(envelope));
  const carried = vi.fn();
  const options = { ...parts, address: `127.0.0.1:${port}`, deliver, carried, tls };
  const links = await Links.listen(options);
  test.onTestFinished(() => links.close());
  const address = `127.0.0.1:${links.port}`;
  parts.identity.address = address;
  return { ...parts, links, address, received, deliver, carried };
}

export async function link(a: Peer, b: Peer, address = b.address) {
  a.links.connect(b.id, address);
  await until(() => a.links.connected().includes(b.id) && b.links.connected().includes(a.id));
}

export async function rawSocket(test: TestContext, { links }: Peer) {
  const socket = connect(links.port, '127.0.0.1').on('error', () => {});
  test.onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');
  return socket.resume();
}

/** Passes bytes on to a peer through `forward`, which a test may replace. */
export async function startRelay(test: TestContext, target: Peer) {
  const sockets: Socket[] = [];
  const relay = {
    address: '',
    connections: 0,
    forward: (chunk: Buffer, to: Socket): unknown => to.write(chunk),
  };
  const server = createServer({ noDelay: true }, (near) => {
    relay.connections++;
    const far = connect({ port: target.links.port, host: '127.0.0.1', noDelay: true });
    for (const socket of [near, far]) sockets.push(socket.on('error', () => {}));
    near.on('data', (chunk) => relay.forward(chunk, far));
    far.pipe(near);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  relay.address = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  test.onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return relay;
}
