import type { Ballot } from '../ballot.ts';
import type { AcceptorRecord } from '../durable.ts';
import type { Instance } from '../instance.ts';
import { append, commit, emptyLog, type Log, PAGE_BYTES } from '../log.ts';
import { foundingMembership, type Membership, type PeerId } from '../membership.ts';
import type { Envelope } from '../messages.ts';
import type { TrimPolicy } from '../trim-policy.ts';

export interface AcceptorInput {
  readonly self: PeerId;
  readonly recovered: AcceptorRecord;
  readonly policy: TrimPolicy;
  readonly pageBytes?: number;
}

/** A peer that is being sent pages of the log ahead of its requests. */
export interface Reader {
  readonly peer: PeerId;
  readonly ballot: Ballot;
  /** The slot that it last asked for, the first not yet sent, and whether there was one. */
  readonly asked: number;
  readonly next: number;
  readonly more: boolean;
  /** The pages that it has not yet asked beyond. `end` is the slot after each. */
  readonly underWay: readonly { readonly end: number; readonly bytes: number }[];
}

export interface AcceptorContext {
  readonly self: PeerId;
  readonly policy: TrimPolicy;
  readonly pageBytes: number;
  /** The paper's active ballot. It only rises, and every committed slot was chosen at or below it. */
  readonly promised: Ballot;
  readonly log: Log;
  readonly globalLastExecuted: number;
  /** The last slot in a snapshot of the periodic trim policy. */
  readonly lastArchived: number;
  /** The size of the keys and values, as of the last save. */
  readonly stateBytes?: number;
  /** The membership that governs the slot after the last committed one. */
  readonly membership: Membership;
  /** Instances for the next write, and the replies that must wait for it. */
  readonly unwritten: readonly Instance[];
  readonly unwrittenBytes: number;
  readonly held: readonly Envelope[];
  /** The replies that wait for the write under way. */
  readonly syncing: readonly Envelope[];
  /** A sync, a save or the executor is overdue. */
  readonly isStalled: boolean;
  /** The election timeouts let pass for that reason since the last heartbeat. */
  readonly abstentions: number;
  /** Heartbeats to let pass before an unanswered Fetch is repeated. */
  readonly fetchPatience: number;
  readonly readers: readonly Reader[];
}

/** What a step returns. */
export type Changes = Partial<AcceptorContext> | undefined;

export function acceptorContext(input: AcceptorInput): AcceptorContext {
  const { promised, trimmed, lastCommitted, instances } = input.recovered;
  return {
    self: input.self,
    policy: input.policy,
    pageBytes: input.pageBytes ?? PAGE_BYTES,
    promised,
    log: commit(append(emptyLog(trimmed), instances), lastCommitted),
    globalLastExecuted: 0,
    lastArchived: 0,
    membership: foundingMembership([]),
    unwritten: [],
    unwrittenBytes: 0,
    held: [],
    syncing: [],
    isStalled: false,
    abstentions: 0,
    fetchPatience: 0,
    readers: [],
  };
}
