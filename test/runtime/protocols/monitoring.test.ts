import { once } from 'node:events';
import { get } from 'node:https';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import {
  clientDescriptors,
  MAX_METRICS_CONNECTIONS,
} from '../../../runtime/protocols/descriptor-reserve.ts';
import { portShare } from '../../../transport/descriptors.ts';
import { createAuthority } from '../../cluster/certificates.ts';
import { reservePorts, until } from '../../cluster/harness.ts';
import { startPeer } from '../client/harness.ts';
import { grpcAt, post } from './etcd/client.ts';
import { startFakePeer } from './fake-peer.ts';

const PROBES = ['/livez', '/readyz', '/health', '/health?exclude=NOSPACE&serializable=true'];
const ALARM = { type: 'diverged', peer: 1, slot: 1, message: 'the states differ' };
const textAt = async (endpoint, path) => (await fetch(`http://${endpoint}${path}`)).text();
const statusesAt = (endpoint, paths = PROBES) =>
  Promise.all(paths.map(async (path) => (await fetch(`http://${endpoint}${path}`)).status));

test.each([
  ['is well', {}, () => false, [200, 200, 200, 200], 'SERVING'],
  ['has no quorum', {}, ({ local }) => !local, [200, 503, 503, 200], 'SERVING'],
  ['is a learner', { id: 1 }, () => false, [200, 503, 200, 200], 'SERVING'],
  ['has an overdue disk', { stall: 'overdue' }, () => false, [503, 503, 503, 503], 'NOT_SERVING'],
  ['is in dispute', { alarms: [ALARM] }, () => true, [503, 503, 503, 503], 'NOT_SERVING'],
  ['is in the majority', { alarms: [ALARM] }, () => false, [200, 200, 200, 200], 'SERVING'],
])('the probes of a peer that %s', async (_, change, isRefused, statuses, status) => {
  const peer = await startPeer();
  const { decide } = peer;
  peer.status = { ...peer.status, ...change };
  peer.decide = (request) =>
    isRefused(request)
      ? request.done({ ok: false, code: 'no-leader', message: 'no' })
      : decide(request);
  expect(await statusesAt(peer.endpoint)).toEqual(statuses);
  expect(await grpcAt(peer.endpoint).ask('Health/Check')).toEqual({ status });
});

test('a probe lists its checks, leaves some out, or runs one', async () => {
  const { endpoint, service } = await startFakePeer();
  expect(await textAt(endpoint, '/readyz')).toBe('ok\n');
  expect(await textAt(endpoint, '/livez?verbose')).toBe('[+]serializable_read ok\nok\n');
  service.state = { ...service.state, id: 1 };
  expect(await textAt(endpoint, '/readyz')).toContain('ok\n[-]non_learner failed: this peer is a');
  const paths = ['?exclude=x&exclude=non_learner', '/non_learner', '/data_corruption', '/x'];
  expect(await statusesAt(`${endpoint}/readyz`, paths)).toEqual([200, 503, 200, 404]);
});

test("gRPC's health service tells of each change, and knows only the empty name", async () => {
  const peer = await startPeer({ budget: { patienceMs: 100 } });
  const grpc = grpcAt(peer.endpoint);
  const [known, unknown] = [grpc.open('Health/Watch'), grpc.open('Health/Watch')];
  known.send({});
  unknown.send({ service: 'x' });
  await known.first(1);
  peer.status = { ...peer.status, stall: 'overdue' };
  expect(await known.first(2)).toEqual([{ status: 'SERVING' }, { status: 'NOT_SERVING' }]);
  expect(await unknown.first(1)).toEqual([{ status: 'SERVICE_UNKNOWN' }]);
  expect(await grpc.ask('Health/Check', { service: 'x' })).toBe('5 unknown service');
});

test('the metrics port serves nothing else, however many connections are idle', async () => {
  const port = await reservePorts();
  const { issue, caFile: trustedCaFile } = createAuthority();
  const { tls, ...files } = issue('server');
  const listenMetrics = [`http://127.0.0.1:${port}`, `https://127.0.0.1:${port + 1}`];
  const { close } = await startFakePeer({ tls: { ...files, trustedCaFile, listenMetrics } });
  const idle = Array.from({ length: MAX_METRICS_CONNECTIONS + 1 }, () =>
    connect(port, '127.0.0.1')
      .on('error', () => {})
      .resume(),
  );
  onTestFinished(() => void idle.map((socket) => socket.destroy()));
  await until(() => idle.some(({ closed }) => closed));
  const endpoint = `127.0.0.1:${port}`;
  expect(await statusesAt(endpoint, [...PROBES, '/metrics'])).toEqual(Array(5).fill(200));
  const others = ['/status', '/version', '/v3/kv/range', '/admin/v1/snapshot'];
  expect(await statusesAt(endpoint, others)).toEqual(Array(4).fill(404));
  const secure = (options) => once(get(`${listenMetrics[1]}/livez`, options), 'response');
  expect((await secure(tls))[0].statusCode).toBe(200);
  await expect(secure({ ca: tls.ca })).rejects.toThrow();
  await expect(startFakePeer({ tls: { listenMetrics: [listenMetrics[0]] } })).rejects.toThrow(
    /already in use.* --listen-metrics-urls/,
  );
  await close();
  await expect(statusesAt(endpoint)).rejects.toThrow();
  const added = clientDescriptors(0, false, true).reserve - clientDescriptors().reserve;
  expect(added).toBe(portShare(MAX_METRICS_CONNECTIONS));
});

test("/metrics has what etcd's alerts read", async () => {
  const peer = await startPeer();
  const grpc = grpcAt(peer.endpoint);
  await grpc.ask('KV/Put', { key: 'k' });
  await post(peer.endpoint, 'kv/put', { key: 'aw==', lease: 9 });
  const { decide } = peer;
  peer.decide = ({ done }) => done({ ok: false, code: 'no-leader', message: '' });
  await grpc.ask('KV/Put', { key: 'k' });
  peer.decide = decide;
  const watch = grpc.open('Watch/Watch');
  watch.send({ createRequest: { key: 'k' } });
  await watch.first(1);
  const members = [0, 1, 2].map((id) => ({ id, address: `a:${id + 1}`, voter: true }));
  const links = [{ id: 1, version: 2, roundTripMs: 200 }];
  peer.status = { ...peer.status, leader: undefined, links, membership: { version: 1, members } };
  peer.status.carried = [{ id: 1, sent: 70, received: 9 }];
  await textAt(peer.endpoint, '/metrics');
  const page = await textAt(peer.endpoint, '/metrics');
  const put = 'grpc_method="Put",grpc_service="etcdserverpb.KV",grpc_type="unary"';
  const stream = 'grpc_method="Watch",grpc_service="etcdserverpb.Watch",grpc_type="bidi_stream"';
  const expected = [
    'etcd_server_has_leader 0',
    'etcd_server_proposals_failed_total 1',
    `etcd_server_quota_backend_bytes ${2 ** 31}`,
    'etcd_network_peer_sent_bytes_total{To="100001"} 70',
    'etcd_network_peer_received_bytes_total{From="100001"} 9',
    'etcd_network_peer_sent_failures_total{To="100001"} 0',
    'etcd_network_peer_round_trip_time_seconds_sum{To="100001"} 0.4',
    `grpc_server_started_total{${put}} 3`,
    ...['OK', 'NotFound', 'Unavailable'].map(
      (code) => `grpc_server_handled_total{grpc_code="${code}",${put}} 1`,
    ),
    `grpc_server_handling_seconds_bucket{${put},le="+Inf"} 3`,
    `grpc_server_started_total{${stream}} 1`,
    `grpc_server_handled_total{grpc_code="OK",${stream}} 0`,
  ];
  expect(expected.filter((line) => !page.split('\n').includes(line))).toEqual([]);
  expect(page).toMatch(/^etcd_network_peer_sent_failures_total\{To="100002"\} (0\.|[1-9])/m);
  expect(page).toMatch(/^etcd_network_client_grpc_sent_bytes_total [1-9]/m);
  watch.stream.destroy();
  const cancelled = `grpc_server_handled_total{grpc_code="Canceled",${stream}} 1`;
  await until(async () => (await textAt(peer.endpoint, '/metrics')).includes(cancelled));
});
