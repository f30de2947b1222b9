/** A connection on a socket that is only memory, and a client that sends any frame it is told to. */
import { Duplex } from 'node:stream';
import { onTestFinished } from 'vitest';
import { Allowance } from '../../../../../runtime/protocols/budget.ts';
import { Http2Connection } from '../../../../../runtime/protocols/etcd/http2/connection.ts';
import {
  FLAG,
  FRAME,
  frameOf,
  PREFACE,
  settingsFrame,
} from '../../../../../runtime/protocols/etcd/http2/frames.ts';
import { encodeHeaders } from '../../../../../runtime/protocols/etcd/http2/hpack.ts';

export const POST = { ':method': 'POST', ':scheme': 'http', ':path': '/' };
export const OK = encodeHeaders({ ':status': '200' });
export const TRAILERS = encodeHeaders({ done: 'yes' });

/** It takes pairs too, so that a name can come twice. */
export const blockOf = (fields) =>
  Buffer.concat(
    (Array.isArray(fields) ? fields : Object.entries(fields)).map(([name, value]) =>
      encodeHeaders({ [name]: value }),
    ),
  );
export const headers = (id, fields: object = POST, flags = 0) =>
  frameOf(FRAME.headers, FLAG.endHeaders | flags, id, blockOf(fields));
export const data = (id, bytes: string | number, flags = 0) =>
  frameOf(
    FRAME.data,
    flags,
    id,
    typeof bytes === 'string' ? Buffer.from(bytes) : Buffer.alloc(bytes),
  );
export const ping = () => frameOf(FRAME.ping, 0, 0, Buffer.from('12345678'));
export const repeat = (count, make) => Array.from({ length: count }, (_, at) => make(2 * at + 1));

const NAMES = Object.keys(FRAME);
const turn = () => new Promise(setImmediate);

/** `serve` is given each request. By default its body is read, and it is not answered. */
export function attach({ serve = (request) => request.read(), patienceMs = 5000 } = {}) {
  const frames = [];
  let writes = 0;
  let held: (() => void) | undefined;
  const socket = new Duplex({
    read() {},
    write(bytes: Buffer, _, done) {
      writes++;
      held = () => {
        held = undefined;
        for (let at = 0; at < bytes.length; ) {
          const end = at + 9 + bytes.readUIntBE(at, 3);
          const [type, flags, id] = [
            NAMES[bytes[at + 3]],
            bytes[at + 4],
            bytes.readUInt32BE(at + 5),
          ];
          frames.push({ type, flags, id, payload: Buffer.from(bytes.subarray(at + 9, end)) });
          at = end;
        }
        done();
      };
      if (!peer.isDeaf) held();
    },
  });
  onTestFinished(() => void socket.destroy());

  const requests = new Map();
  const errors = [];
  const unread = new Allowance(2 ** 20);
  const connection = new Http2Connection(socket, {
    budget: { unread, patienceMs },
    failed: (error) => errors.push(error),
    open(stream, head) {
      const request = {
        stream,
        head,
        text: '',
        hasEnded: false,
        releases: 0,
        read: () =>
          stream.body.read({
            push(chunk) {
              request.text += chunk.toString('latin1');
            },
            end() {
              request.hasEnded = true;
            },
          }),
        answer(bytes = 0) {
          stream.respond(OK);
          stream.end([Buffer.alloc(bytes, stream.id)], TRAILERS);
        },
      };
      stream.user = { release: () => request.releases++ };
      requests.set(stream.id, request);
      serve(request);
    },
  });

  const peer = {
    socket,
    connection,
    requests,
    errors,
    unread,
    isDeaf: false,
    get writes() {
      return writes;
    },
    listen() {
      peer.isDeaf = false;
      held?.();
    },
    /** Gives the frames that come back, once no more do. */
    async exchange(...sent: Buffer[]) {
      if (sent.length > 0) socket.push(Buffer.concat(sent));
      for (let quiet = 0; quiet < 3; quiet++) {
        const before = writes;
        await turn();
        if (writes > before || (socket.isPaused() && !peer.isDeaf && !socket.destroyed)) quiet = 0;
      }
      return frames.splice(0);
    },
    /** The same, each in a few words. */
    send: async (...sent: Buffer[]) => (await peer.exchange(...sent)).map(describe),
  };
  return peer;
}

export async function connect(options = {}, settings = []) {
  const peer = attach(options);
  await peer.send(PREFACE, settingsFrame(settings));
  return peer;
}

function describe({ type, flags, id, payload }) {
  const end = flags & FLAG.endStream ? ' end' : '';
  if (type === 'goAway') return `goAway ${payload.readUInt32BE(0)} code ${payload.readUInt32BE(4)}`;
  if (type === 'reset') return `reset ${id} code ${payload.readUInt32BE(0)}`;
  if (type === 'windowUpdate') return `window ${id} +${payload.readUInt32BE(0)}`;
  if (type === 'data') return `data ${id} ${payload.length}${end}`;
  if (type === 'headers') return `headers ${id}${end}`;
  return flags & FLAG.ack ? `${type} ack` : type;
}
