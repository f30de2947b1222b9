/** gRPC's framing: a flag for compression, a length of four bytes, and a protocol buffer. */

import type { RequestLimits } from '../../../../machines/state/kv/commands.ts';
import { DEFAULT_LIMITS } from '../../../../machines/state/kv/limits.ts';
import { lengthOf } from '../../../../transport/pieces.ts';
import type { Format, Framer } from '../calls/exchange.ts';
import { CODE, EtcdError, unimplemented } from '../errors.ts';
import { decodeProtobuf, encodeProtobuf } from './protobuf.ts';
import { bytesOfParts, partsOf } from './records.ts';

export const PREFIX_BYTES = 5;
/** As in etcd, a message may exceed the store's limit, so that most requests over that get its error. */
const OVERHEAD_BYTES = 512 * 1024;
const NOTHING: Buffer = Buffer.alloc(0);

class GrpcFramer implements Framer {
  /** Its first `#length` bytes have arrived. */
  #buffer = NOTHING;
  #length = 0;
  /** The buffer is a view of all that was read with it, which waiting for more would keep. */
  #isView = false;
  expectedBytes = 0;
  readonly #limits: () => RequestLimits;

  constructor(limits: () => RequestLimits) {
    this.#limits = limits;
  }

  push(chunk: Buffer): void {
    const length = this.#length + chunk.length;
    this.#isView = this.#length === 0;
    if (this.#isView) {
      this.#buffer = chunk;
    } else if (length <= this.#buffer.length) {
      chunk.copy(this.#buffer, this.#length);
    } else {
      const larger = Buffer.allocUnsafe(Math.max(length, this.expectedBytes));
      larger.set(chunk, this.#buffer.copy(larger, 0, 0, this.#length));
      this.#buffer = larger;
    }
    this.#length = length;
  }

  next(): Buffer | undefined {
    const buffer = this.#buffer;
    this.expectedBytes = this.#length;
    if (this.#length < PREFIX_BYTES) return this.#awaitMore();
    if (buffer[0] !== 0) throw unimplemented('compressed messages are not supported');
    const bytes = buffer.readUInt32BE(1);
    const maxBytes = OVERHEAD_BYTES + (bytes > OVERHEAD_BYTES ? this.#limits().maxRequestBytes : 0);
    if (bytes > maxBytes) {
      const message = `grpc: received message larger than max (${bytes} vs. ${maxBytes})`;
      throw new EtcdError(CODE.resourceExhausted, message);
    }
    const end = PREFIX_BYTES + bytes;
    this.expectedBytes = end;
    if (this.#length < end) return this.#awaitMore();
    this.#length -= end;
    this.#buffer = this.#length === 0 ? NOTHING : buffer.subarray(end);
    this.#isView = this.#length > 0;
    return buffer.subarray(PREFIX_BYTES, end);
  }

  #awaitMore(): undefined {
    if (this.#isView) this.#buffer = Buffer.from(this.#buffer.subarray(0, this.#length));
    this.#isView = false;
  }
}

export const GRPC: Format = {
  encoding: 'protobuf',
  isLengthPrefixed: true,
  framer: (limits = () => DEFAULT_LIMITS) => new GrpcFramer(limits),
  decode: decodeProtobuf,
  encodePage: (field, items) => encodeProtobuf([field], { [field.name]: items }),
  // Protocol buffers that are joined end to end are read as one, with their lists joined too.
  encode(layout, message, pages) {
    const first = encodeProtobuf(layout, message, PREFIX_BYTES);
    const pieces = pages ? [first, ...pages.encoded] : [first];
    first[0] = 0;
    first.writeUInt32BE(lengthOf(pieces) - PREFIX_BYTES, 1);
    return pieces;
  },
  cut(layout, message) {
    const parts = partsOf(layout, message);
    const prefix = Buffer.allocUnsafe(PREFIX_BYTES);
    prefix.writeUInt32BE(bytesOfParts(parts), prefix.writeUInt8(0));
    return [prefix, ...parts];
  },
  surround(layout, message, _, listBytes) {
    const [opening] = GRPC.encode(layout, message) as [Buffer];
    opening.writeUInt32BE(opening.length - PREFIX_BYTES + listBytes, 1);
    return { opening, separator: NOTHING, closing: NOTHING };
  },
};
