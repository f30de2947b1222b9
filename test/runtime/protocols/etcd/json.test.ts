import { once } from 'node:events';
import { request } from 'node:http';
import { expect, onTestFinished, test, vi } from 'vitest';
import { NO_LEADER } from '../../../../actors/gateway/failures.ts';
import { until } from '../../../cluster/harness.ts';
import { startPeer } from '../../client/harness.ts';
import { base64, post } from './client.ts';

const key = base64('k');

async function start() {
  const peer = await startPeer();
  const ask = async (route, body, headers?) => {
    const response = await post(peer.endpoint, route, body, headers);
    return { status: response.status, ...(await response.json()) };
  };
  return { peer, ask };
}

test('numbers keep all their bits, zeros are left out, and either name of a field will do', async () => {
  const { peer, ask } = await start();
  const version = await (await fetch(`http://${peer.endpoint}/version`)).json();
  expect(version).toEqual({ etcdserver: '3.5.13', etcdcluster: '3.5.0' });
  const ID = '9223372036854775807';
  expect(await ask('lease/grant', `{"ID": ${ID}, "TTL": 30, "x": "\\" :${ID}"}`)).toMatchObject({
    ID,
    TTL: '30',
  });
  await ask('kv/put', { key, value: base64('\0\xff'), lease: ID });
  const header = {
    cluster_id: '81985529216486895',
    member_id: '1048576',
    revision: '2',
    raft_term: '1',
  };
  expect(await ask('kv/range', { key, rangeEnd: base64('l'), sort_order: 2, limit: null })).toEqual(
    {
      status: 200,
      header,
      kvs: [
        { key, create_revision: '2', mod_revision: '2', version: '1', value: 'AP8=', lease: ID },
      ],
      count: '1',
    },
  );
  expect(await ask('lease/leases', '')).toEqual({ status: 200, header, leases: [{ ID }] });
  expect(await ask('lease/keepalive', { ID: 5 })).toEqual({
    status: 200,
    result: { header, ID: '5' },
  });
});

test('a range of several pages is one document', async () => {
  const { ask } = await start();
  for (const name of 'abc') await ask('kv/put', { key: base64(name), value: 'A'.repeat(500_000) });
  const { kvs, count } = await ask('kv/range', { key: 'AA==', range_end: 'AA==' });
  expect([kvs.map(({ value }) => value.length), count]).toEqual([[500_000, 500_000, 500_000], '3']);
});

test('errors have the shapes that clients parse, and change nothing', async () => {
  const { peer, ask } = await start();
  const error = 'etcdserver: requested lease not found';
  expect(await ask('kv/put', { key, lease: 1 })).toEqual({
    status: 404,
    code: 5,
    error,
    message: error,
  });
  for (const body of [
    '[]',
    '{"key"',
    '{key}',
    // Searched again from each of its quotes, this string would take minutes.
    `{"lease": ${2n ** 60n}, "key": "${'\\"'.repeat(300_000)}\\\n"}`,
    { key: 'not base64' },
    { key, value: 'AAAAA=' },
    { key, lease: 1.5 },
    { key, lease: '9223372036854775808' },
    { key, prev_kv: 'yes' },
    { key, value: 'A'.repeat(3_200_000) },
  ]) {
    expect(await ask('kv/put', body)).toMatchObject({ status: 400, code: 3 });
  }
  for (const headers of [{ origin: 'null' }, { 'sec-fetch-site': 'cross-site' }]) {
    expect(await ask('kv/put', { key }, headers)).toMatchObject({ status: 403, code: 7 });
  }
  expect((await fetch(`http://${peer.endpoint}/v3/lease/grant`)).status).toBe(405);
  expect(await ask('maintenance/hash', {})).toMatchObject({
    status: 501,
    error: expect.stringContaining('HashKV'),
  });
  expect(peer.watches.revision).toBe(1);

  peer.decide = (request) => request.done(NO_LEADER);
  expect(await ask('lease/keepalive', { ID: 5 })).toEqual({
    status: 503,
    error: {
      grpc_code: 14,
      http_code: 503,
      message: 'etcdserver: no leader',
      http_status: 'Service Unavailable',
    },
  });
});

test('a watch takes requests as they come, outlives the last, and ends when its client leaves', async () => {
  const { peer, ask } = await start();
  const watching = vi.spyOn(peer.watches, 'watch');
  const call = request(`http://${peer.endpoint}/v3/watch`, { method: 'POST' }).on(
    'error',
    () => {},
  );
  onTestFinished(() => void call.destroy());
  call.write(JSON.stringify({ create_request: { key } }));
  const [response] = await once(call, 'response');
  expect(response.headers['transfer-encoding']).toBe('chunked');
  let text = '';
  response
    .on('error', () => {})
    .on('data', (piece) => {
      text += piece;
    });
  const lines = (count) => until(() => text.split('\n').length > count && text.trim().split('\n'));
  call.end(JSON.stringify({ create_request: { key, filters: ['NOPUT'] } }));
  await lines(2);
  await ask('kv/put', { key });
  await lines(3);
  await ask('kv/deleterange', { key });
  const results = (await lines(5)).map((line) => JSON.parse(line).result);
  expect(
    results.map(({ watch_id, events }) => [watch_id, events?.[0].type, events?.length]),
  ).toEqual([
    [undefined, undefined, undefined],
    ['1', undefined, undefined],
    [undefined, undefined, 1],
    [undefined, 'DELETE', 1],
    ['1', 'DELETE', 1],
  ]);

  const close = vi.spyOn(watching.mock.results[0].value, 'close');
  call.socket.end();
  await until(() => close.mock.calls.length > 0);
});
