/** What gRPC and the JSON API must each offer to carry a call. */
import type { Socket } from 'node:net';
import type { RequestLimits } from '../../../../machines/state/kv/commands.ts';
import type { EtcdError } from '../errors.ts';
import type { Field, Fields, Layout } from '../schema.ts';
import type { Part } from './stored-entries.ts';

/** Cuts a stream of bytes into messages. */
export interface Framer {
  push(chunk: Buffer): void;
  /** Throws an EtcdError if what comes next can be no message, or is too long. */
  next(): Buffer | undefined;
  /** The most that the message which is arriving may take, or 0 between messages. */
  readonly expectedBytes: number;
}

/** A long list of a response, encoded a page at a time. */
export interface Pages {
  readonly field: Field;
  readonly encoded: Buffer[];
}

/** What stands before, between and after the pages of a list, in one response of a stream. */
export interface Surround {
  readonly opening: Buffer;
  readonly separator: Buffer;
  readonly closing: Buffer;
}

export interface Format {
  readonly encoding: 'protobuf' | 'json';
  readonly isLengthPrefixed: boolean;
  /** It asks for the limit as it needs it, since a stream may outlast a change. */
  framer(limits?: () => RequestLimits, inputBytes?: number): Framer;
  decode(layout: Layout, bytes: Buffer): Fields;
  encodePage(field: Field, items: readonly unknown[]): Buffer;
  /** The pieces of one framed response. */
  encode(layout: Layout, message: object, pages?: Pages): Buffer[];
  surround(layout: Layout, message: object, field: Field, listBytes: number): Surround;
  /** `encode` for a unary response with StoredEntries in it. */
  cut(layout: Layout, message: object): Part[];
  /** The request of a unary call that sent none, if it may do so. */
  readonly emptyRequest?: Fields;
}

/** What the calls of one connection share. */
export interface Connection {
  readonly socket: Socket;
  unreadBytes: number;
}

export interface InputReader {
  push(chunk: Buffer): void;
  end(): void;
}

/** The body of a request. Its reader is never called from within one of these methods. */
export interface Input {
  read(reader: InputReader): void;
  pause(): void;
  resume(): void;
  /** There is room for this many bytes, so the client need not wait to send them. */
  expect?(bytes: number): void;
}

/** One HTTP request and its response. */
export interface Exchange {
  readonly format: Format;
  readonly connection: Connection;
  readonly input: Input;
  /** The length of all its input, if the client has said. */
  readonly inputBytes?: number;
  /** From the metadata `token` or `authorization`, or the HTTP header `authorization`. */
  readonly token: string | undefined;
  /** The client would rather fail than wait at a peer that has no leader. */
  readonly requiresLeader: boolean;
  readonly timeoutMs?: number;
  /** Sends a response of a stream, or part of one, and calls `written` once the socket has it. */
  write(pieces: Buffer[], written: () => void): void;
  /** The answer may be long in coming, and the connection must not be taken for idle. */
  keepOpen?(): void;
  /** Ends well, with the response of a unary call. */
  end(pieces?: Buffer[]): void;
  fail(error: EtcdError): void;
  /** Ends at once, and drops what is unsent. */
  abort(): void;
}
