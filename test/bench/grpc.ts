/** As little of a client for etcd's API as it takes to load keys, probe, and follow a leader through a partition. */
import { type ClientHttp2Session, type ClientHttp2Stream, connect, constants } from 'node:http2';
import type { Connection } from '../../runtime/bench/client.ts';
import { BLANK_KEY, VALUE, writeKey } from '../../runtime/bench/workload.ts';

const WINDOW_BYTES = 16 * 2 ** 20;
const PREFIX_BYTES = 5;

/** A protobuf field of the length-delimited kind, with a number under 16. */
function field(number: number, ...parts: Uint8Array[]): Buffer {
  const head = [(number << 3) | 2];
  let length = parts.reduce((sum, part) => sum + part.length, 0);
  for (; length > 0x7f; length >>>= 7) head.push((length & 0x7f) | 0x80);
  return Buffer.concat([Uint8Array.from([...head, length]), ...parts]);
}

/** A message as gRPC frames it. */
function message(...fields: Uint8Array[]): Buffer {
  const bytes = Buffer.concat([Buffer.alloc(PREFIX_BYTES), ...fields]);
  bytes.writeUInt32BE(bytes.length - PREFIX_BYTES, 1);
  return bytes;
}

const KEY_FIELD = field(1, Buffer.from(BLANK_KEY));
const PUT = message(KEY_FIELD, field(2, VALUE));
const RANGE = message(KEY_FIELD);
const KEY_START = RANGE.indexOf(BLANK_KEY);
const ANSWERED_VALUE = field(5, VALUE);

/** A transaction that puts the keys of these ranks. */
export function putAll(firstRank: number, endRank: number): Buffer {
  const success = field(2, field(2, PUT.subarray(PREFIX_BYTES)));
  const request = message(...Array<Buffer>(endRank - firstRank).fill(success));
  const start = request.indexOf(BLANK_KEY);
  for (let rank = firstRank; rank < endRank; rank++) {
    writeKey(request, start + (rank - firstRank) * success.length, rank);
  }
  return request;
}

type Method = 'Put' | 'Range' | 'Txn';

/** One HTTP/2 connection to each endpoint, which all clients share, as etcd's own client does. */
export class Grpc {
  readonly #sessions = new Map<string, ClientHttp2Session>();

  connect(endpoint: string): Connection {
    const [put, range] = [Buffer.from(PUT), Buffer.from(RANGE)];
    let stream: ClientHttp2Stream | undefined;
    return {
      send: ({ rank, isWrite }, done) => {
        const request = writeKey(isWrite ? put : range, KEY_START, rank);
        stream = this.#call(endpoint, isWrite ? 'Put' : 'Range', request, (failure, chunks) => {
          if (failure !== undefined || isWrite) return done(failure);
          const reply = chunks.length === 1 ? chunks[0] : Buffer.concat(chunks);
          done(reply?.includes(ANSWERED_VALUE) ? undefined : 'a wrong value');
        });
      },
      close: () => stream?.close(constants.NGHTTP2_CANCEL),
    };
  }

  /** Resolves with the reason if the call fails. */
  call(endpoint: string, method: Method, request: Buffer, timeoutMs: number) {
    return new Promise<string | undefined>((resolve) => {
      const timer = setTimeout(() => stream.close(constants.NGHTTP2_CANCEL), timeoutMs);
      const stream = this.#call(endpoint, method, request, (failure) => {
        clearTimeout(timer);
        resolve(failure);
      });
    });
  }

  close(): void {
    for (const session of this.#sessions.values()) session.destroy();
  }

  #call(
    endpoint: string,
    method: Method,
    request: Buffer,
    done: (failure: string | undefined, chunks: Buffer[]) => void,
  ): ClientHttp2Stream {
    const stream = this.#session(endpoint).request({
      ':method': 'POST',
      ':path': `/etcdserverpb.KV/${method}`,
      'content-type': 'application/grpc',
      te: 'trailers',
    });
    const chunks: Buffer[] = [];
    let failure: string | undefined = 'no answer came';
    const readStatus = (headers: Record<string, unknown>): void => {
      const status = headers['grpc-status'];
      if (status === '0') failure = undefined;
      else if (status !== undefined) failure = `status ${status}: ${headers['grpc-message']}`;
    };
    stream.on('response', readStatus).on('trailers', readStatus);
    stream.on('data', (chunk: Buffer) => chunks.push(chunk));
    stream.on('error', (error) => {
      failure = error.message;
    });
    stream.on('close', () => done(failure, chunks));
    return stream.end(request);
  }

  #session(endpoint: string): ClientHttp2Session {
    const known = this.#sessions.get(endpoint);
    if (known && !known.closed && !known.destroyed) return known;
    const session = connect(`http://${endpoint}`, {
      settings: { initialWindowSize: WINDOW_BYTES },
    });
    // Its streams report the error.
    session.on('error', () => {}).on('connect', () => session.setLocalWindowSize(WINDOW_BYTES));
    this.#sessions.set(endpoint, session);
    return session;
  }
}
