import { expect, test } from 'vitest';
import { ballotOf } from '../../../machines/paxos/ballot.ts';
import { sniffHttp } from '../../../runtime/protocols/http/protocol.ts';
import { startFakePeer } from './fake-peer.ts';

test('only a well-formed request line is HTTP', () => {
  const long = 'a'.repeat(20_000);
  const heads = {
    mine: ['GET /health HTTP/1.1\r\n', 'PUT /a HTTP/1.0\r\nHost', `POST /${long}`],
    'need-more': ['G', 'GET ', 'GET /health', 'GET /health HTTP/1.1\r'],
    'not-mine': [
      'g',
      'GET /health\r\n',
      'put /a HTTP/1.1\r\n',
      'PUT /a HTTP/1.1\n',
      'PUT a HTTP/1.1\r\n',
      'PUT /a HTTP/1.1 rocks\r\n',
      'DEL /a',
      `PUT /a ${long}`,
      `GET /${long}`,
    ],
  };
  for (const [verdict, texts] of Object.entries(heads)) {
    for (const text of texts) expect(sniffHttp(Buffer.from(text)), text.slice(0, 30)).toBe(verdict);
  }
});

test('tells protocols apart when they arrive a byte at a time', async () => {
  const { exchange } = await startFakePeer();
  expect(await exchange(...'GET /health HTTP/1.0\r\n\r\n')).toMatch(/^HTTP\/1.1 200 OK/);
  expect(await exchange(...'GET /health\r\nPUT /a HTTP/1.1\r\nGET /a\n')).toBe(
    'key not found\n\nHTTP/1.1\n',
  );
});

test('/health is 200 only if a forwarded read succeeds in time', async () => {
  const { endpoint, service } = await startFakePeer();
  const health = async () => {
    const response = await fetch(`http://${endpoint}/health?probe`);
    return [response.status, await response.json()];
  };
  expect(await health()).toEqual([200, { health: 'true' }]);
  expect(service.seen).toMatchObject([{ kind: 'query', forward: true }]);
  service.outcomes.push({ ok: false, code: 'no-leader', message: 'no leader' });
  expect(await health()).toEqual([503, { health: 'false', reason: 'no leader' }]);
  service.held = [];
  expect(await health()).toMatchObject([503, { reason: expect.stringContaining('no quorum') }]);
});

test('/health is 503 while the disk is overdue, although reads succeed', async () => {
  const { endpoint, service } = await startFakePeer();
  const status = service.status();
  service.status = () => ({ ...status, stall: 'a sync is overdue' });
  const response = await fetch(`http://${endpoint}/health`);
  expect(response.status).toBe(503);
  expect(await response.json()).toEqual({ health: 'false', reason: 'a sync is overdue' });
});

test('/status gives seats and a readable ballot', async () => {
  const { endpoint, service } = await startFakePeer();
  service.state = {
    ...service.state,
    id: 17,
    leader: 17,
    promised: ballotOf(4, 17),
    membership: { version: 2, members: [{ id: 17, address: 'a:1', voter: true }] },
    peers: [{ id: 34, lastCommitted: 1, lastExecuted: 1, silence: 0 }],
  };
  expect(await (await fetch(`http://${endpoint}/status`)).json()).toMatchObject({
    id: 1,
    leader: 1,
    promised: '4.1',
    members: [{ id: 1 }],
    peers: [{ id: 2 }],
    lastExecuted: 5,
  });
});

test('/metrics counts requests, the same on every scrape', async () => {
  const { endpoint, exchange, service } = await startFakePeer();
  service.outcomes.push({ ok: false, code: 'no-leader', message: '' });
  await exchange('put a 1\nput a 1\nput a 1\nget a\n');
  for (const _scrape of [1, 2]) {
    const page = await (await fetch(`http://${endpoint}/metrics`)).text();
    expect(page).toMatch(/^process_resident_memory_bytes \d{7,}$/m);
    expect(page.split('\n')).toEqual(
      expect.arrayContaining([
        'quorate_requests_total{kind="write",outcome="ok"} 2',
        'quorate_requests_total{kind="write",outcome="no-leader"} 1',
        'quorate_read_duration_seconds_count 1',
        'quorate_log_slots 5',
        'quorate_leader_changes_total 1',
      ]),
    );
  }
});

test('refuses other pages and methods, and runs no line from a body', async () => {
  const { endpoint, service, exchange } = await startFakePeer();
  const post = { method: 'POST', body: '\nput a 1\n' };
  expect((await fetch(`http://${endpoint}/nowhere`)).status).toBe(404);
  expect((await fetch(`http://${endpoint}/status`, post)).status).toBe(405);
  expect(await exchange(`POST /${'a'.repeat(20_000)} HTTP/1.1\r\n\r\nput a 1\n`)).toContain('431');
  expect(service.seen).toEqual([]);
});
