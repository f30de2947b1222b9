/**
 * etcd's Go client, in 3.4 and 3.5.0, can send a whole URL as the `:authority` of a request. Node.js
 * resets such a stream, and has no option not to. We never read that header, so it is blanked on
 * its way in.
 */
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';

const PREFACE_BYTES = 24;
const FRAME_HEADER_BYTES = 9;
/** The protocol's default, which we keep. The session refuses a longer frame. */
const MAX_FRAME_BYTES = 16_384;
const HEADERS = 1;
const PADDED = 0x08;
const PRIORITY = 0x20;
/** Its place in HPACK's static table. */
const AUTHORITY = 1;
/** These come before all other headers. */
const PSEUDO_HEADERS = 4;

export class AuthorityBlanker {
  /** The start of a frame, which has to be seen whole. */
  #held: Buffer | undefined;
  #bytesToPass = PREFACE_BYTES;

  /** Gives the bytes that may go on. It changes `chunk` in place. */
  push(chunk: Buffer): Buffer {
    const bytes = this.#held ? Buffer.concat([this.#held, chunk]) : chunk;
    let at = this.#bytesToPass;
    while (at + FRAME_HEADER_BYTES <= bytes.length) {
      const length = bytes.readUIntBE(at, 3);
      const end = at + FRAME_HEADER_BYTES + length;
      if (bytes[at + 3] === HEADERS && length <= MAX_FRAME_BYTES) {
        if (end > bytes.length) break;
        const flags = bytes[at + 4] as number;
        const skipped = (flags & PADDED ? 1 : 0) + (flags & PRIORITY ? 5 : 0);
        blankAuthority(new Cursor(bytes, at + FRAME_HEADER_BYTES + skipped), end);
      }
      at = end;
    }
    this.#bytesToPass = Math.max(0, at - bytes.length);
    this.#held = at < bytes.length ? bytes.subarray(at) : undefined;
    return this.#held ? bytes.subarray(0, at) : bytes;
  }
}

class Cursor {
  readonly bytes: Buffer;
  at: number;

  constructor(bytes: Buffer, at: number) {
    this.bytes = bytes;
    this.at = at;
  }

  /** HPACK's integer, which starts in the low bits of a byte (RFC 7541, 5.1). */
  integer(bits: number): number {
    const full = (1 << bits) - 1;
    let value = (this.bytes[this.at++] ?? 0) & full;
    for (let scale = 1, more = value === full; more && scale < 2 ** 35; scale *= 128) {
      const byte = this.bytes[this.at++] ?? 0;
      value += (byte & 127) * scale;
      more = byte > 127;
    }
    return value;
  }
}

/**
 * The blank is as long as the encoded value, so the frame keeps its length. It may take less of the
 * decoder's table than the client thinks, which is harmless: entries are numbered from the newest.
 */
function blankAuthority(cursor: Cursor, end: number): void {
  const { bytes } = cursor;
  for (let fields = 0; fields < PSEUDO_HEADERS && cursor.at < end; fields++) {
    const first = bytes[cursor.at] as number;
    const isIndexed = first >= 0x80;
    const isTableSize = first >> 5 === 1;
    const name = cursor.integer(isIndexed ? 7 : isTableSize ? 5 : first >= 0x40 ? 6 : 4);
    if (isTableSize) fields--;
    if (isIndexed || isTableSize) continue;
    if (name === 0) {
      const nameBytes = cursor.integer(7);
      cursor.at += nameBytes;
    }
    const lengthAt = cursor.at;
    const valueBytes = cursor.integer(7);
    if (name === AUTHORITY && cursor.at + valueBytes <= end) {
      // The top bit says that the value is Huffman-coded.
      bytes[lengthAt] = (bytes[lengthAt] as number) & 0x7f;
      bytes.fill('x', cursor.at, cursor.at + valueBytes);
    }
    cursor.at += valueBytes;
  }
}

/** The socket as the session should see it. Each closes with the other. */
export function withBlankAuthority(socket: Socket): Duplex {
  const blanker = new AuthorityBlanker();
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
  // HTTP/2 has no use for half a connection.
  socket.on('end', () => stream.destroy()).on('close', () => stream.destroy());
  return stream;
}
