/**
 * Exactly-once writes. A client numbers its envelopes of commands, and sends one again, unchanged,
 * until it has the replies. They are kept until it says so, and answer any repeat.
 */

import { InvariantError } from '../../invariant.ts';
import type { Caller, MachineOfCallers } from '../auth/caller.ts';
import { authenticate, isAuthEnabled } from '../auth/rights.ts';
import { isHostLimit } from '../host-limits.ts';
import { briefBytes, concat } from '../kv/bytes.ts';
import { KvError } from '../kv/errors.ts';
import type { AtomicStore } from '../state-machine.ts';
import { type Replies, type SessionLimits, SessionTable, THE_PEER } from './table.ts';

export const SESSION_OPS = ['openSession', 'envelope', 'closeSession'] as const;

export const MAX_ENVELOPE_COMMANDS = 1024;
/** Once an envelope's replies reach this size, the rest of its commands are not run. */
const MAX_REPLY_BYTES = 1024 * 1024;

/** Answered with the session's id, which is never given out again. */
export interface OpenSession {
  readonly op: 'openSession';
  /** Random, so that the id means nothing to a cluster that was founded anew or restored. */
  readonly nonce: number;
}

export interface SessionEnvelope {
  readonly op: 'envelope';
  readonly session: string;
  readonly sequence: number;
  /** The client wants no reply to any envelope below this, and none of them may still run. */
  readonly floor: number;
  readonly commands: readonly unknown[];
}

export interface CloseSession {
  readonly op: 'closeSession';
  readonly session: string;
}

export type SessionCommand = OpenSession | SessionEnvelope | CloseSession;

export interface Refusal {
  readonly code: string;
  readonly message: string;
}

/** What became of one command. With a code, it changed nothing. */
export type Reply = { readonly result: unknown } | Refusal;

/**
 * An encoded Reply for each command, end to end. Otherwise this copy of the envelope did nothing,
 * and the table cannot say what an earlier copy did.
 */
export type EnvelopeResult = Uint8Array | 'no-session' | 'forgotten';

/** Gives a command's result without the words that may differ between releases, if it has any. */
export type EssenceOf = (command: unknown, result: unknown) => unknown;

export type Encode = (value: unknown) => Uint8Array;

/** What a message counts for, whatever its length. */
const MESSAGE_BYTES = 256;
const SESSION_ID = /^\d{1,16}-\d{1,16}$/;
const MAX_SEQUENCE = 2 ** 47;
const NOT_RUN: Refusal = { code: 'not-run', message: 'it belongs in a new envelope' };

export class Sessions implements MachineOfCallers {
  readonly #inner: MachineOfCallers;
  readonly #essenceOf: EssenceOf;
  readonly #encode: Encode;
  readonly #limits: SessionLimits;

  constructor(
    inner: MachineOfCallers,
    essenceOf: EssenceOf,
    encode: Encode,
    limits: SessionLimits,
  ) {
    this.#inner = inner;
    this.#essenceOf = essenceOf;
    this.#encode = encode;
    this.#limits = limits;
  }

  apply(
    command: SessionCommand,
    store: AtomicStore,
    caller?: Caller,
  ): string | EnvelopeResult | undefined {
    if (!isWellFormed(command)) {
      throw new KvError('bad-request', `${command.op} has a field that is missing or out of range`);
    }
    const owner = isAuthEnabled(store)
      ? (authenticate(store, caller)?.user.id ?? THE_PEER)
      : undefined;
    const table = new SessionTable(store, this.#limits, owner);
    switch (command.op) {
      case 'openSession':
        return table.open(command.nonce);
      case 'envelope':
        return this.#runOnce(command, table, store, caller);
      case 'closeSession':
        table.close(command.session);
        return undefined;
    }
  }

  query(): never {
    throw new KvError('bad-request', 'sessions have no queries');
  }

  #runOnce(
    envelope: SessionEnvelope,
    table: SessionTable,
    store: AtomicStore,
    caller: Caller,
  ): EnvelopeResult {
    const { sequence, floor, commands } = envelope;
    const session = table.find(envelope.session);
    if (!session) return 'no-session';
    if (sequence < session.floor) return 'forgotten';
    const kept = table.repliesTo(session, sequence);
    if (kept) return kept.length > 0 ? kept : 'forgotten';
    const replies = this.#run(commands, store, caller);
    table.record(session, sequence, floor, replies);
    return replies.bytes;
  }

  #run(commands: readonly unknown[], store: AtomicStore, caller: Caller): Replies {
    const replies: Replies[] = [];
    const wasOpen = !isAuthEnabled(store);
    let size = 0;
    for (const command of commands) {
      // A session without an owner must not come to hold a result that took a login.
      const mayRun = size < MAX_REPLY_BYTES && !(wasOpen && isAuthEnabled(store));
      const reply = mayRun ? this.#reply(command, store, caller) : this.#refuse(NOT_RUN);
      replies.push(reply);
      size += reply.size;
    }
    const bytes = concat(
      replies.map((reply) => reply.bytes),
      briefBytes,
    );
    const isWordless = replies.every((reply) => reply.essence === reply.bytes);
    return {
      bytes,
      essence: isWordless ? bytes : concat(replies.map((reply) => reply.essence)),
      size,
    };
  }

  /** A failure of the store cannot be lost here: the store throws it again at its next use. */
  #reply(command: unknown, store: AtomicStore, caller: Caller): Replies {
    try {
      return store.atomically(() => {
        const result = this.#inner.apply(command, store, caller);
        const essence = this.#essenceOf(command, result);
        if (essence !== result) return this.#worded({ result }, essence);
        const bytes = this.#encode({ result });
        return { bytes, essence: bytes, size: bytes.length };
      });
    } catch (error) {
      if (error instanceof InvariantError || isHostLimit(error)) throw error;
      return this.#refuse(refusalOf(error));
    }
  }

  #refuse(refusal: Refusal): Replies {
    return this.#worded(refusal, refusal.code);
  }

  #worded(reply: Reply, gist: unknown): Replies {
    const essence = this.#encode(gist);
    return { bytes: this.#encode(reply), essence, size: essence.length + MESSAGE_BYTES };
  }
}

/** The reply for what a state machine threw. */
export function refusalOf(thrown: unknown): Refusal {
  if (thrown instanceof KvError) return { code: thrown.code, message: thrown.message };
  const message = thrown instanceof Error ? String(thrown.message) : 'the state machine threw';
  return { code: 'rejected', message };
}

function isWellFormed(command: SessionCommand): boolean {
  if (command.op === 'openSession') return isUpTo(Number.MAX_SAFE_INTEGER, command.nonce);
  if (typeof command.session !== 'string' || !SESSION_ID.test(command.session)) return false;
  if (command.op === 'closeSession') return true;
  const { sequence, floor, commands } = command;
  return (
    isUpTo(MAX_SEQUENCE, sequence) &&
    isUpTo(sequence, floor) &&
    Array.isArray(commands) &&
    commands.length > 0 &&
    commands.length <= MAX_ENVELOPE_COMMANDS
  );
}

function isUpTo(most: number, value: number): boolean {
  return Number.isInteger(value) && value >= 0 && value <= most;
}
