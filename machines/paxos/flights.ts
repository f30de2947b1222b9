/**
 * A gateway's rules for its batches in flight: which have run, which never will, and which reads
 * may be served. Linearizability rests on them. When a batch leaves and what it holds do not matter
 * here, so the gateway and the model checker each decide that for themselves.
 */
import { type Ballot, ownerOf } from './ballot.ts';
import type { Batch } from './instance.ts';
import type { PeerId } from './membership.ts';
import type { Send } from './messages.ts';

/** For a proposal that nobody waits for. No flight or operation has it, so its refusal is ignored. */
export const UNAWAITED_ID = Number.MAX_SAFE_INTEGER;

export interface Flight {
  /** Rises in the order sent, and is not used again after a restart. */
  readonly id: number;
  /** Of the leader that it was sent to. */
  readonly ballot: Ballot;
  /** Otherwise it holds only reads, which the leader confirms without a slot. */
  readonly inLog: boolean;
}

/** What an event makes of the flights. Each list is in the order sent. */
export interface Settlement<F extends Flight> {
  readonly open: readonly F[];
  /** These have had no effect and never will, so their requests may fail or be sent again. */
  readonly voided: readonly F[];
  /** These reads are linearizable on the state as it is, before `applied` runs. */
  readonly readable: readonly F[];
  /** The flight whose commands are to run now. */
  readonly applied: F | undefined;
  /** These may have run, and this peer will never know. */
  readonly unknown: readonly F[];
}

const NONE: readonly never[] = [];

/** Batches sent to an earlier leader are settled by any batch of this one, even an empty one. */
export function hasUnsettled(flights: readonly Flight[], ballot: Ballot): boolean {
  return flights.some((flight) => flight.inLog && flight.ballot < ballot);
}

export function needsSlot(flights: readonly Flight[], ballot: Ballot, commands: number): boolean {
  return commands > 0 || hasUnsettled(flights, ballot);
}

export function launch(self: PeerId, flight: Flight, commands: Uint8Array, send: Send): void {
  const { id, ballot } = flight;
  if (flight.inLog) {
    const value: Batch = { kind: 'batch', ballot, origin: self, id, commands };
    send(ownerOf(ballot), 'proposer', { type: 'propose', from: self, ballot, id, value });
  } else send(ownerOf(ballot), 'proposer', { type: 'read', from: self, ballot, id });
}

/** A Propose that was sent twice would get two slots. */
export function mayRepeat({ inLog }: Flight): boolean {
  return !inLog;
}

/** A batch of any peer is about to run. From now on the executor voids those of earlier leaders. */
export function onApply<F extends Flight>(
  flights: readonly F[],
  self: PeerId,
  batch: Batch,
): Settlement<F> {
  const applied = batch.origin === self ? flights.find(({ id }) => id === batch.id) : undefined;
  const voided = flights.filter(({ inLog, ballot }) => inLog && ballot < batch.ballot);
  const readable = applied ? readsThrough(flights, applied) : NONE;
  return settle(flights, voided, readable, applied, NONE);
}

/** The leader has confirmed a read, and its slot has run. An id from before a restart is unknown. */
export function onServe<F extends Flight>(flights: readonly F[], id: number): Settlement<F> {
  const served = flights.find((flight) => flight.id === id);
  return settle(flights, NONE, served ? readsThrough(flights, served) : NONE, undefined, NONE);
}

export function onRefused<F extends Flight>(flights: readonly F[], id: number): Settlement<F> {
  const refused = flights.filter((flight) => flight.id === id);
  return settle(flights, refused, NONE, undefined, NONE);
}

/** Reads start again with the new leader. A batch in the log stays open: it may yet be replayed. */
export function onLeader<F extends Flight>(flights: readonly F[], leader: Ballot): Settlement<F> {
  const stranded = flights.filter(({ inLog, ballot }) => !inLog && ballot !== leader);
  return settle(flights, stranded, NONE, undefined, NONE);
}

/** A snapshot may hold batches of this peer, which will now never be applied here. */
export function onRestored<F extends Flight>(flights: readonly F[]): Settlement<F> {
  const skipped = flights.filter(({ inLog }) => inLog);
  return settle(flights, NONE, NONE, undefined, skipped);
}

/** Whatever vouches for a batch vouches for the reads sent before it, which must not see it. */
function readsThrough<F extends Flight>(flights: readonly F[], last: F): readonly F[] {
  return flights.filter(({ inLog, id }) => !inLog && id <= last.id);
}

function settle<F extends Flight>(
  flights: readonly F[],
  voided: readonly F[],
  readable: readonly F[],
  applied: F | undefined,
  unknown: readonly F[],
): Settlement<F> {
  // Usually there is one flight, and this settles it.
  const settled = voided.length + readable.length + unknown.length + (applied ? 1 : 0);
  if (settled === flights.length) return { open: NONE, voided, readable, applied, unknown };
  const open = flights.filter(
    (it) =>
      it !== applied && !voided.includes(it) && !readable.includes(it) && !unknown.includes(it),
  );
  return { open, voided, readable, applied, unknown };
}
