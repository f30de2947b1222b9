/** HPACK, the compression of headers (RFC 7541). Names and values are binary strings. */
import { ConnectionError, ERROR } from './frames.ts';
import { decodeHuffman } from './huffman.ts';

/** The default, which we keep. */
const MAX_TABLE_BYTES = 4096;
const FIELD_OVERHEAD_BYTES = 32;
/** Of an integer, after its prefix. It leaves room for any length or index that could be valid. */
const MAX_INTEGER_BITS = 28;

const INDEXED = 0x80;
const INCREMENTAL = 0x40;
const TABLE_SIZE = 0x20;
const HUFFMAN = 0x80;

export class HeaderField {
  readonly name: string;
  readonly value: string;
  /** Set by whoever has checked it, so that a field from a table is checked only once. */
  isValid = false;

  constructor(name: string, value: string) {
    this.name = name;
    this.value = value;
  }

  get bytes(): number {
    return this.name.length + this.value.length + FIELD_OVERHEAD_BYTES;
  }
}

/** Appendix A. */
const STATIC_TABLE = `:authority|:method=GET|:method=POST|:path=/|:path=/index.html|:scheme=http
:scheme=https|:status=200|:status=204|:status=206|:status=304|:status=400|:status=404|:status=500
accept-charset|accept-encoding=gzip, deflate|accept-language|accept-ranges|accept
access-control-allow-origin|age|allow|authorization|cache-control|content-disposition
content-encoding|content-language|content-length|content-location|content-range|content-type|cookie
date|etag|expect|expires|from|host|if-match|if-modified-since|if-none-match|if-range
if-unmodified-since|last-modified|link|location|max-forwards|proxy-authenticate|proxy-authorization
range|referer|refresh|retry-after|server|set-cookie|strict-transport-security|transfer-encoding
user-agent|vary|via|www-authenticate`
  .split(/[|\n]/)
  .map((entry) => entry.split('='))
  .map(([name = '', value = '']) => new HeaderField(name, value));

/** One for each connection. It must see every block in order, even those of refused streams. */
export class HeaderDecoder {
  /** From the oldest. */
  readonly #table: HeaderField[] = [];
  #tableBytes = 0;
  #capacityBytes = MAX_TABLE_BYTES;

  /** Gives nothing if the fields come to more than `maxBytes`. Throws a ConnectionError. */
  decode(bytes: Buffer, start: number, end: number, maxBytes: number): HeaderField[] | undefined {
    const block = new Block(bytes, start, end);
    const fields: HeaderField[] = [];
    let listBytes = 0;
    while (!block.isOver) {
      const first = block.peek();
      if (first >> 5 === TABLE_SIZE >> 5) {
        if (listBytes > 0) throw undecodable("the table's size changes after a field");
        this.#resize(block.integer(5));
        continue;
      }
      const field = first & INDEXED ? this.#at(block.integer(7)) : this.#literal(block, first);
      listBytes += field.bytes;
      if (listBytes <= maxBytes) fields.push(field);
    }
    return listBytes <= maxBytes ? fields : undefined;
  }

  #literal(block: Block, first: number): HeaderField {
    const isKept = (first & INCREMENTAL) !== 0;
    const index = block.integer(isKept ? 6 : 4);
    const name = index === 0 ? block.string() : this.#at(index).name;
    const field = new HeaderField(name, block.string());
    if (isKept) {
      this.#table.push(field);
      this.#tableBytes += field.bytes;
      this.#evict();
    }
    return field;
  }

  #at(index: number): HeaderField {
    const age = index - STATIC_TABLE.length;
    const field = age > 0 ? this.#table[this.#table.length - age] : STATIC_TABLE[index - 1];
    if (!field) throw undecodable(`the table has no entry ${index}`);
    return field;
  }

  #resize(bytes: number): void {
    if (bytes > MAX_TABLE_BYTES) throw undecodable(`the table is over ${MAX_TABLE_BYTES} bytes`);
    this.#capacityBytes = bytes;
    this.#evict();
  }

  #evict(): void {
    while (this.#tableBytes > this.#capacityBytes) {
      this.#tableBytes -= (this.#table.shift() as HeaderField).bytes;
    }
  }
}

/** The primitives of section 5. */
class Block {
  readonly #bytes: Buffer;
  readonly #end: number;
  #at: number;

  constructor(bytes: Buffer, start: number, end: number) {
    this.#bytes = bytes;
    this.#at = start;
    this.#end = end;
  }

  get isOver(): boolean {
    return this.#at === this.#end;
  }

  peek(): number {
    if (this.isOver) throw undecodable('they end within a field');
    return this.#bytes[this.#at] as number;
  }

  integer(prefixBits: number): number {
    const full = (1 << prefixBits) - 1;
    let value = this.peek() & full;
    this.#at++;
    for (let shift = 0, hasMore = value === full; hasMore; shift += 7) {
      if (shift === MAX_INTEGER_BITS) throw undecodable('an integer is too long');
      const byte = this.peek();
      this.#at++;
      value += (byte & 127) << shift;
      hasMore = byte > 127;
    }
    return value;
  }

  string(): string {
    const isCoded = (this.peek() & HUFFMAN) !== 0;
    const length = this.integer(7);
    const start = this.#at;
    const end = start + length;
    if (end > this.#end) throw undecodable('they end within a string');
    this.#at = end;
    const bytes = this.#bytes;
    return isCoded ? decodeHuffman(bytes, start, end) : bytes.toString('latin1', start, end);
  }
}

function undecodable(reason: string): ConnectionError {
  return new ConnectionError(ERROR.compression, `the headers cannot be decoded: ${reason}`);
}

/** Starts the next block once a client has set the size of its table, which we never use (4.2). */
export const EMPTY_TABLE = TABLE_SIZE;

/** It uses only the static table, so a block can be made once and sent on any connection. */
export function encodeHeaders(headers: Readonly<Record<string, string>>): Buffer {
  const bytes = Object.entries(headers).flatMap(([name, value]) => {
    const whole = STATIC_TABLE.findIndex((each) => each.name === name && each.value === value) + 1;
    if (whole > 0) return [INDEXED | whole];
    const index = STATIC_TABLE.findIndex((each) => each.name === name) + 1;
    return [...integerOf(index, 4), ...(index > 0 ? [] : stringOf(name)), ...stringOf(value)];
  });
  return Buffer.from(bytes);
}

function integerOf(value: number, prefixBits: number): number[] {
  const full = (1 << prefixBits) - 1;
  if (value < full) return [value];
  const bytes = [full];
  let rest = value - full;
  for (; rest > 127; rest >>= 7) bytes.push(128 | (rest & 127));
  return [...bytes, rest];
}

function stringOf(text: string): number[] {
  return [...integerOf(text.length, 7), ...Buffer.from(text, 'latin1')];
}
