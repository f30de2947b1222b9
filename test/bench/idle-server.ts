/** Answers one protocol's requests as if every key existed, and does nothing else. */
import { createServer as createHttp2Server } from 'node:http2';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import type { KvQuery } from '../../machines/state/kv/commands.ts';
import { BLANK_KEY, VALUE } from '../../runtime/bench/workload.ts';
import { parseFrame } from '../../runtime/protocols/native/parse.ts';
import {
  MAGIC,
  MAX_REQUEST_FRAME_BYTES,
  type PeerMessage,
} from '../../runtime/protocols/native/wire.ts';
import { encode } from '../../transport/codec.ts';
import { FrameReader, joinFrames } from '../../transport/frames.ts';
import { ANSWERED_VALUE, field, message } from './grpc.ts';
import type { Protocol } from './load.ts';

const NEWLINE = Buffer.from('\n');
const VALUE_LINE = Buffer.concat([VALUE, NEWLINE]);

/** A closed-loop client has one line in flight. */
function serveLines(socket: Socket): void {
  let isGet: boolean | undefined;
  socket.on('data', (chunk) => {
    isGet ??= chunk[0] === 'g'.charCodeAt(0);
    if (chunk.at(-1) !== NEWLINE[0]) return;
    socket.write(isGet ? VALUE_LINE : NEWLINE);
    isGet = undefined;
  });
}

function grpcServer(): Server {
  const [put, range] = [message(), message(field(2, ANSWERED_VALUE))];
  return createHttp2Server().on('stream', (stream, headers) => {
    stream
      .on('error', () => {})
      .on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': 0 }));
    stream.resume().on('end', () => {
      if (stream.closed) return;
      stream.respond({ 'content-type': 'application/grpc' }, { waitForTrailers: true });
      stream.end(headers[':path']?.endsWith('Range') ? range : put);
    });
  });
}

const ENTRY = { key: BLANK_KEY, value: VALUE, createRevision: 1, modRevision: 1, version: 1 };
const FOUND = { revision: 1, entries: [{ ...ENTRY, lease: 0 }], more: false, count: 1 };
/** A client's first query is for the status. */
const STATUS = { settings: {} };
const WRITTEN = Buffer.from(encode({ result: { revision: 1 } }));

function answers(frame: Uint8Array, endpoint: string): PeerMessage[] {
  const { head, items } = parseFrame(frame);
  switch (head.type) {
    case 'hello': {
      const members = [{ id: 0, endpoint, voter: true }];
      return [{ type: 'view', clusterId: '', id: 0, leader: 0, membershipVersion: 0, members }];
    }
    case 'open':
      return [{ type: 'done', id: head.id, result: 'session' }];
    case 'write':
      return [{ type: 'done', id: head.id, result: Buffer.concat(items.map(() => WRITTEN)) }];
    case 'read':
      return items.map((query, index) => {
        const result = (query as KvQuery).op === 'status' ? STATUS : FOUND;
        return { type: 'done', id: head.id + index, result };
      });
    default:
      return [];
  }
}

function serveFrames(socket: Socket): void {
  const reader = new FrameReader(MAX_REQUEST_FRAME_BYTES, (frame) => {
    const replies = answers(frame, `127.0.0.1:${socket.localPort}`);
    socket.write(joinFrames(replies.map((reply) => encode(reply))));
  });
  let magicLeft = MAGIC.length;
  socket.on('data', (chunk) => {
    reader.push(chunk.subarray(magicLeft));
    magicLeft = Math.max(0, magicLeft - chunk.length);
  });
}

const SERVERS: Record<Protocol, () => Server> = {
  line: () => createServer({ noDelay: true }, serveLines),
  grpc: grpcServer,
  native: () => createServer({ noDelay: true }, serveFrames),
};

const server = SERVERS[process.argv[2] as Protocol]();
server.on('connection', (socket) => socket.on('error', () => {}));
server.listen(0, '127.0.0.1', () => process.send?.((server.address() as AddressInfo).port));
