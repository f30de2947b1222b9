/**
 * etcd's Go client, in 3.4 and 3.5.0, can send a whole URL as the `:authority` of a request. Node.js
 * resets such a stream, and has no option not to. We never read that header, so it is blanked on
 * its way in.
 */
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { blank, findAuthority, isPlain } from './hpack.ts';
import { FRAME, FRAME_HEADER_BYTES, PREFACE } from './http2-frames.ts';

/** The protocol's default, which we keep. The session refuses a longer frame. */
const MAX_FRAME_BYTES = 16_384;
const ACK = 0x01;
const PADDED = 0x08;
const PRIORITY = 0x20;

export class AuthorityBlanker {
  /** The start of a frame, which has to be seen whole. */
  held: Buffer = Buffer.alloc(0);
  #bytesToPass = PREFACE.length;
  #hidesAcknowledgement: boolean;
  #isFirstPlain: boolean | undefined;

  /** A session would fail on the acknowledgement of SETTINGS that were sent before it began. */
  constructor({ hidesAcknowledgement = false } = {}) {
    this.#hidesAcknowledgement = hidesAcknowledgement;
  }

  /** For the rest of the connection, judged by its first request. Undefined if it is too soon. */
  get isNeeded(): boolean | undefined {
    if (this.#isFirstPlain === false) return true;
    return this.#isFirstPlain && !this.#hidesAcknowledgement ? false : undefined;
  }

  /** Gives the bytes that may go on. It changes `chunk` in place. */
  push(chunk: Buffer): Buffer {
    const bytes = this.held.length > 0 ? Buffer.concat([this.held, chunk]) : chunk;
    let at = this.#bytesToPass;
    while (at + FRAME_HEADER_BYTES <= bytes.length) {
      const length = bytes.readUIntBE(at, 3);
      const end = at + FRAME_HEADER_BYTES + length;
      const type = bytes[at + 3];
      const flags = bytes[at + 4] as number;
      if (type === FRAME.headers && length <= MAX_FRAME_BYTES) {
        if (end > bytes.length) break;
        const skipped = (flags & PADDED ? 1 : 0) + (flags & PRIORITY ? 5 : 0);
        const authority = findAuthority(bytes, at + FRAME_HEADER_BYTES + skipped, end);
        this.#isFirstPlain ??= authority !== undefined && isPlain(authority);
        if (authority) blank(authority);
      } else if (type === FRAME.settings && flags & ACK && this.#hidesAcknowledgement) {
        bytes[at + 3] = FRAME.unknown;
        this.#hidesAcknowledgement = false;
      }
      at = end;
    }
    this.#bytesToPass = Math.max(0, at - bytes.length);
    this.held = Buffer.from(bytes.subarray(at));
    return bytes.subarray(0, at);
  }
}

/** The socket as the session should see it. Each closes with the other. */
export function withBlankAuthority(socket: Socket, blanker: AuthorityBlanker): Duplex {
  const stream = new Duplex({
    read: () => void socket.resume(),
    writev: (pieces, done) =>
      void socket.write(Buffer.concat(pieces.map(({ chunk }) => chunk)), done),
    final: (done) => void socket.end(done),
    destroy(error, done) {
      socket.destroy();
      done(error);
    },
  });
  socket.on('data', (chunk: Buffer) => {
    const bytes = blanker.push(chunk);
    if (bytes.length > 0 && !stream.push(bytes)) socket.pause();
  });
  socket.on('close', () => stream.destroy());
  return stream;
}
