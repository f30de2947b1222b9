import { expect, test, vi } from 'vitest';
import type { Admin } from '../../../actors/membership/admin.ts';
import { foundingMembership } from '../../../machines/paxos/membership.ts';
import { until } from '../../cluster/harness.ts';
import { startFakePeer } from './fake-peer.ts';

const JSON_TYPE = 'Content-Type: application/json';
const LOCAL = 'Host: 127.0.0.1';

async function start() {
  const refusal = { ok: false, code: 'no-quorum', message: 'why' } as const;
  const admin = {
    list: () => foundingMembership(['db0.example:2378']),
    change: vi.fn<Admin['change']>(async () => refusal),
    handOver: vi.fn<Admin['handOver']>(async () => refusal),
    snapshot: vi.fn<Admin['snapshot']>(async () => refusal),
  };
  const peer = await startFakePeer({ admin });
  const request = (route: string, body: string, headers = [LOCAL, JSON_TYPE], method = 'POST') =>
    [
      `${method} /admin/v1/${route} HTTP/1.1`,
      ...headers,
      `Content-Length: ${body.length}`,
      '',
      body,
    ].join('\r\n');
  const send = (...args: Parameters<typeof request>) => peer.exchange(request(...args));
  return { ...peer, admin, request, send };
}

test.each([
  [415, 'POST', [LOCAL, 'Content-Type: text/plain']],
  [415, 'POST', [LOCAL]],
  [403, 'POST', [LOCAL, JSON_TYPE, 'Origin: http://127.0.0.1']],
  [403, 'POST', [LOCAL, JSON_TYPE, 'Sec-Fetch-Site: same-origin']],
  [403, 'POST', ['Host: rebound.example:2379', JSON_TYPE]],
  [405, 'OPTIONS', [LOCAL, JSON_TYPE]],
  [405, 'GET', [LOCAL, JSON_TYPE]],
])('answers %i to what a web page could send: %s %j', async (status, method, headers) => {
  const { admin, send } = await start();
  for (const route of ['member/remove', 'handover', 'snapshot']) {
    const reply = await send(route, route === 'snapshot' ? '{}' : '{"id":0}', headers, method);
    expect(reply).toContain(`HTTP/1.1 ${status}`);
    expect(reply).not.toMatch(/access-control/i);
  }
  for (const call of [admin.change, admin.handOver, admin.snapshot])
    expect(call).not.toHaveBeenCalled();
});

test("passes on a request by a member's name, and the reason for a refusal", async () => {
  const { admin, send } = await start();
  const reply = await send('member/remove', '{"id":0}', ['Host: db0.example:2379', JSON_TYPE]);
  expect(reply).toMatch(/^HTTP\/1.1 409.*\{"code":"no-quorum","error":"why"\}/s);
  expect(admin.change).toHaveBeenCalledExactlyOnceWith({ kind: 'remove', id: 0 });
});

test('names what is wrong with a request, and changes nothing', async () => {
  const { admin, send } = await start();
  for (const [route, body, reason] of [
    ['member/remove', '[', 'JSON object'],
    ['member/remove', '{}', 'id: expected a whole number'],
    ['member/remove', '{"id":3}', 'peer 3 is not a member'],
    ['member/remove', '{"id":0,"clusterId":"other"}', '0123456789abcdef, not of cluster other'],
    ['member/add', '{"address":"0.0.0.0:1"}', 'that others can reach'],
    ['member/add', '{"address":"a:1","lerner":true}', 'unknown field'],
    ['member/add', ' '.repeat(5000), 'at most 4096'],
  ] as const) {
    expect(await send(route, body)).toContain(reason);
  }
  expect(admin.change).not.toHaveBeenCalled();
});

test('closes the snapshots of a client that leaves, even one still waiting its turn', async () => {
  const { admin, request, dial } = await start();
  const closed = new Set<number>();
  let opened = 0;
  async function* endless() {
    for (;;) yield Buffer.alloc(2 ** 20);
  }
  admin.snapshot.mockImplementation(async () => {
    const number = opened++;
    const close = () => void closed.add(number);
    return { ok: true, result: { lastExecuted: 1, estimatedBytes: 1, chunks: endless(), close } };
  });
  const socket = await dial();
  socket.write(request('snapshot', '{}').repeat(2));
  await until(() => opened === 2);
  expect(closed.size).toBe(0);
  socket.destroy();
  await until(() => closed.size === 2);
});
