/** The JSON API's framing: JSON objects end to end, and a line for each response of a stream. */

import type { RequestLimits } from '../../../../machines/state/kv/commands.ts';
import { DEFAULT_LIMITS, maxTotalOperations } from '../../../../machines/state/kv/limits.ts';
import type { Format, Framer } from '../calls/exchange.ts';
import { SHORT_MESSAGE_BYTES } from '../calls/request-reader.ts';
import { malformed, refusal } from '../errors.ts';
import { decodeJson, jsonOf, jsonOfValue } from './codec.ts';
import { partsOf } from './records.ts';

/** Objects and arrays. No legal request has nearly so many, and parsing each takes memory. */
const CONTAINERS_PER_OPERATION = 8;

const [QUOTE, BACKSLASH, OPEN_BRACE, CLOSE_BRACE, OPEN_BRACKET, SPACE] = Buffer.from('"\\{}[ ');
const NOTHING: Buffer = Buffer.alloc(0);

class JsonFramer implements Framer {
  #unscanned = NOTHING;
  /** Its first `#length` bytes are the start of the next message. */
  #buffer = NOTHING;
  #length = 0;
  #depth = 0;
  #containers = 0;
  #isInString = false;
  #isEscaped = false;
  readonly #limits: () => RequestLimits;
  readonly #inputBytes: number;

  constructor(limits: () => RequestLimits, inputBytes = Infinity) {
    this.#inputBytes = inputBytes;
    this.#limits = limits;
  }

  /** Room for the store's largest request in base64. */
  get #maxBytes(): number {
    return 2 * Math.max(this.#limits().maxRequestBytes, DEFAULT_LIMITS.maxRequestBytes);
  }

  get expectedBytes(): number {
    if (this.#length <= SHORT_MESSAGE_BYTES) return this.#length;
    return Math.min(this.#maxBytes, this.#inputBytes);
  }

  push(chunk: Buffer): void {
    this.#unscanned = this.#unscanned.length > 0 ? Buffer.concat([this.#unscanned, chunk]) : chunk;
  }

  next(): Buffer | undefined {
    let chunk = this.#unscanned;
    if (this.#length === 0) {
      const start = chunk.findIndex((byte) => byte > (SPACE as number));
      chunk = start < 0 ? NOTHING : chunk.subarray(start);
      if (start >= 0 && chunk[0] !== OPEN_BRACE) throw malformed('a request must be a JSON object');
    }
    const end = this.#scan(chunk);
    this.#keep(chunk.subarray(0, end));
    this.#unscanned = end === undefined ? NOTHING : chunk.subarray(end);
    if (end === undefined) return undefined;
    const message = this.#buffer.subarray(0, this.#length);
    this.#buffer = NOTHING;
    this.#length = this.#containers = 0;
    return message;
  }

  /** Finds where the object ends, if it does so in this chunk. The parser judges the rest. */
  #scan(chunk: Buffer): number | undefined {
    const maxContainers = CONTAINERS_PER_OPERATION * maxTotalOperations(this.#limits());
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at];
      if (this.#isEscaped) this.#isEscaped = false;
      else if (byte === QUOTE) this.#isInString = !this.#isInString;
      else if (this.#isInString) this.#isEscaped = byte === BACKSLASH;
      else if (byte === CLOSE_BRACE && --this.#depth === 0) return at + 1;
      else if (byte === OPEN_BRACE || byte === OPEN_BRACKET) {
        if (byte === OPEN_BRACE) this.#depth++;
        if (++this.#containers > maxContainers) throw refusal('too-many-operations');
      }
    }
    return undefined;
  }

  #keep(piece: Buffer): void {
    const length = this.#length + piece.length;
    const maxBytes = this.#maxBytes;
    if (length > maxBytes) throw refusal('too-large');
    if (length > this.#buffer.length) {
      const capacity = Math.min(Math.max(length, 2 * this.#length), maxBytes);
      this.#buffer = Buffer.concat([this.#buffer.subarray(0, this.#length)], capacity);
    }
    piece.copy(this.#buffer, this.#length);
    this.#length = length;
  }
}

export const UNARY_JSON: Format = {
  encoding: 'json',
  isLengthPrefixed: false,
  framer: (limits = () => DEFAULT_LIMITS, inputBytes) => new JsonFramer(limits, inputBytes),
  decode: decodeJson,
  emptyRequest: {},
  cut: partsOf,
  encodePage: (field, items) =>
    Buffer.from(items.map((item) => JSON.stringify(jsonOfValue(field, item))).join()),
  encode(layout, message, pages) {
    const text = JSON.stringify(jsonOf(layout, message));
    if (!pages) return [Buffer.from(text)];
    // A response always has a header, so the list can follow a comma.
    const opening = `${text.slice(0, -1)},"${pages.field.jsonName}":[`;
    const pieces = pages.encoded.flatMap((page, at) => [Buffer.from(at ? ',' : opening), page]);
    return [...pieces, Buffer.from(']}')];
  },
  surround(layout, message, field) {
    const text = JSON.stringify(jsonOf(layout, message));
    const opening = Buffer.from(`${text.slice(0, -1)},"${field.jsonName}":[`);
    return { opening, separator: Buffer.from(','), closing: Buffer.from(']}') };
  },
};

export const STREAMING_JSON: Format = {
  ...UNARY_JSON,
  surround(...parts) {
    const { opening, separator } = UNARY_JSON.surround(...parts);
    const result = Buffer.concat([Buffer.from('{"result":'), opening]);
    return { opening: result, separator, closing: Buffer.from(']}}\n') };
  },
  // One piece, so that a line is one chunk of HTTP, as some clients take it to be.
  encode: (...parts) => [
    Buffer.concat([Buffer.from('{"result":'), ...UNARY_JSON.encode(...parts), Buffer.from('}\n')]),
  ],
};
