/** Other people's HTTP/2, against ours: gRPC's C core and nghttp2. Go's is in etcdctl's tests. */
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { GRPC } from '../../runtime/protocols/etcd/grpc/format.ts';
import { layoutOf } from '../../runtime/protocols/etcd/schema.ts';
import { temporaryDirectory, until } from '../cluster/harness.ts';
import { startPeer } from '../runtime/client/harness.ts';
import { etcd3At, etcdctlAt, runProgram } from './harness.ts';

/** Protocol buffers are spelt out, so that it needs no generated code. */
const PYTHON = String.raw`
import grpc, queue, sys
options = [('grpc.keepalive_time_ms', 10), ('grpc.http2.max_pings_without_data', 0)]
channel = grpc.insecure_channel(sys.argv[1], options)
put, get = (channel.unary_unary('/etcdserverpb.KV/' + name) for name in ('Put', 'Range'))
watch = channel.stream_stream('/etcdserverpb.Watch/Watch')

def status(call):
    try: call()
    except grpc.RpcError as error: print(error.code().name, error.details())

requests = queue.Queue()
requests.put(b'\x0a\x03\x0a\x01k')
events = watch(iter(requests.get, None))
next(events)
value = bytes(range(256)) * 4096
put(b'\x0a\x01k\x12\x80\x80\x40' + value, metadata=[('trace-bin', bytes(range(256))), ('a', 'b ')])
print(value in next(events), all(value in each.result() for each in [get.future(b'\x0a\x01k') for _ in range(20)]))
for _ in range(1500): get.future(b'\x0a\x01x', timeout=60).cancel()
status(lambda: put(b''))
status(lambda: put(b'\x0a\x01k\x12\x80\x80\x40' + value, compression=grpc.Compression.Gzip))
put(b'\x0a\x01k\x12\x04last')
print(b'last' in next(events))
requests.put(None)
events.cancel()
`;

test("Python's grpcio: long messages, keep-alive pings, errors and cancellations", async () => {
  const { endpoint } = await startPeer();
  expect((await runProgram('/usr/bin/python3', ['-c', PYTHON, endpoint])).split('\n')).toEqual([
    'True True',
    'INVALID_ARGUMENT etcdserver: key is not provided',
    'UNIMPLEMENTED quorate: compressed messages are not supported',
    'True',
    '',
  ]);
});

test('h2load: many streams, narrow windows and no table', async () => {
  const peer = await startPeer();
  const file = `${temporaryDirectory()}/request`;
  const load = async (method, request, count, flags) => {
    writeFileSync(file, Buffer.concat(GRPC.encode(layoutOf(`${method}Request`), request)));
    const url = `http://${peer.endpoint}/etcdserverpb.KV/${method}`;
    const args = [
      `-n${count}`,
      ...flags.split(' '),
      '-d',
      file,
      '-H',
      'content-type: application/grpc',
      url,
    ];
    const output = await runProgram('h2load', args);
    expect(output).toContain(`${count} succeeded, 0 failed`);
    return Number(/\((\d+)\) data/.exec(output)[1]);
  };
  await load('Put', { key: 'k' }, 6000, '-c2 -m3000');
  await load('Put', { key: 'k', value: Buffer.alloc(200_000) }, 40, '-c2 -m10');
  expect(peer.watches.revision).toBe(6041);
  const bytes = await load('Range', { key: 'k' }, 20, '-m10 -w10 -W16 --header-table-size=0');
  expect(Math.floor(bytes / 200_000)).toBe(20);
  await until(() => peer.budget.unread.usedBytes === 0);
});

test('nghttp is told that only gRPC is served, with priorities, padding and CONTINUATION', async () => {
  const { endpoint } = await startPeer();
  const nghttp = (...flags) => runProgram('nghttp', [...flags, `http://${endpoint}/health`]);
  expect(await nghttp('--padding=200')).toBe('HTTP/2 serves only gRPC here; use HTTP/1.1\n');
  expect(await nghttp('-v', '--continuation')).toContain(':status: 431');
});

test("grpc-js and grpc-go read each other's long values", async () => {
  const { endpoint } = await startPeer();
  const [etcd3, etcdctl] = [etcd3At(endpoint), etcdctlAt(endpoint)];
  const value = 'abcdefg'.repeat(200_000);
  await etcd3.put('js').value(value);
  await etcdctl('put go', value);
  expect((await etcdctl('get js --print-value-only')) === `${value}\n`).toBe(true);
  expect((await etcd3.get('go').string()) === value).toBe(true);
});
