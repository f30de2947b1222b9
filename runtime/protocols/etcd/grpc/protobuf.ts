/** Messages as protocol buffers. The library reads and writes the values, and a layout leads it. */
import protobuf, { type Long, type Reader, type Writer } from 'protobufjs/minimal.js';
import { EtcdError, malformed } from '../errors.ts';
import {
  choiceOf,
  type Field,
  type Fields,
  integerOf,
  isZero,
  type Layout,
  Tally,
} from '../schema.ts';

type Bounds = Pick<Tally, 'countItem' | 'checkDepth'>;

const VARINT = 0;
const DELIMITED = 2;

function wireTypeOf({ kind }: Field): number {
  const isDelimited = kind === 'message' || kind === 'key' || kind === 'bytes' || kind === 'string';
  return isDelimited ? DELIMITED : VARINT;
}

/** Byte strings in the result are views of `bytes`. */
export function decodeProtobuf(layout: Layout, bytes: Buffer, tally: Bounds = new Tally()): Fields {
  try {
    return readMessage(new protobuf.BufferReader(bytes), layout, tally, 1);
  } catch (error) {
    if (error instanceof EtcdError) throw error;
    throw malformed(`the request is not a valid protocol buffer: ${(error as Error).message}`);
  }
}

function readMessage(reader: Reader, layout: Layout, tally: Bounds, depth: number): Fields {
  tally.checkDepth(depth);
  const message: Fields = {};
  while (reader.pos < reader.len) {
    const tag = reader.tag();
    const number = tag >>> 3;
    const wireType = tag & 7;
    const field = layout.find((each) => each.number === number);
    if (!field) {
      reader.skipType(wireType, depth, number);
    } else if (wireType === wireTypeOf(field)) {
      store(message, field, readValue(reader, field, tally, depth), tally);
    } else if (wireType === DELIMITED && field.isList) {
      const outerEnd = narrow(reader);
      while (reader.pos < reader.len) {
        store(message, field, readValue(reader, field, tally, depth), tally);
      }
      reader.len = outerEnd;
    } else {
      throw new Error(`${field.jsonName} has wire type ${wireType}`);
    }
  }
  return message;
}

/** Confines the reader to the delimited value that comes next, and returns its former end. */
function narrow(reader: Reader): number {
  const outerEnd = reader.len;
  const end = reader.size() + reader.pos;
  if (end > outerEnd) throw new Error('a field is longer than its message');
  reader.len = end;
  return outerEnd;
}

function store(message: Fields, { name, isList }: Field, value: unknown, tally: Bounds): void {
  if (isList) {
    tally.countItem();
    message[name] ??= [];
    (message[name] as unknown[]).push(value);
  } else {
    message[name] = value;
  }
}

function readValue(reader: Reader, field: Field, tally: Bounds, depth: number): unknown {
  switch (field.kind) {
    case 'key':
      return (reader.bytes() as Buffer).toString('latin1');
    case 'bytes':
      return reader.bytes();
    case 'string':
      return reader.stringVerify();
    case 'bool':
      return reader.bool();
    case 'enum':
      return choiceOf(field, reader.int32());
    case 'message': {
      const outerEnd = narrow(reader);
      const message = readMessage(reader, field.layout, tally, depth + 1);
      reader.len = outerEnd;
      return message;
    }
    default: {
      const { low, high } = field.kind === 'uid' ? reader.uint64() : reader.int64();
      if (high === 0) return low >>> 0;
      const upper = BigInt(field.kind === 'uid' ? high >>> 0 : high);
      return integerOf(field, (upper << 32n) + BigInt(low >>> 0));
    }
  }
}

/** A writer that has grown beyond this is used once, so that its memory is not kept. */
const MAX_SCRATCH_BYTES = 64 * 1024;
let scratch = new protobuf.BufferWriter();

/** The first `headroom` bytes of the result are left for the caller to fill. */
export function encodeProtobuf(layout: Layout, message: object, headroom = 0): Buffer {
  const writer = scratch;
  writer.pos = headroom;
  writeMessage(writer, layout, message as Fields);
  if (writer.pos > MAX_SCRATCH_BYTES) scratch = new protobuf.BufferWriter();
  return writer.finish() as Buffer;
}

function writeMessage(writer: Writer, layout: Layout, message: Fields): void {
  for (const field of layout) {
    const value = message[field.name];
    if (isZero(field, value)) continue;
    if (field.isList) for (const item of value as unknown[]) writeField(writer, field, item);
    else writeField(writer, field, value);
  }
}

function writeField(writer: Writer, field: Field, value: unknown): unknown {
  writer.uint32((field.number << 3) | wireTypeOf(field));
  switch (field.kind) {
    case 'key':
      return writer.bytes(Buffer.from(value as string, 'latin1'));
    case 'bytes':
      return writer.bytes(value as Uint8Array);
    case 'string':
      return writer.string(value as string);
    case 'bool':
      return writer.bool(value as boolean);
    case 'enum':
      return writer.uint32(field.choices.indexOf(value as string));
    case 'message':
      writeMessage(writer.fork(), field.layout, value as Fields);
      return writer.ldelim();
    default:
      return writer.int64(typeof value === 'bigint' ? halvesOf(value) : (value as number));
  }
}

/** Every header has a bigint, and arithmetic on one would make several more. */
const HALVES = new DataView(new ArrayBuffer(8));

function halvesOf(value: bigint): Long {
  HALVES.setBigInt64(0, value);
  return { low: HALVES.getInt32(4), high: HALVES.getInt32(0), unsigned: false };
}
