/**
 * Compares this peer's state with the others'. The store's digest covers every change so far, so
 * two peers that have once parted differ at every later slot, and any common slot will show it.
 */
import { type Membership, type PeerId, seatOf } from '../../machines/paxos/membership.ts';
import type { Digest, Inbox } from '../../machines/paxos/messages.ts';
import { isQuorum } from '../../machines/paxos/quorum.ts';
import type { Alarm } from '../gateway/service.ts';
import type { Host } from '../host/role.ts';
import { alarmMessage, contradicted } from './wording.ts';

/** A peer that is further behind than this is compared once it has caught up. */
const REMEMBERED_SLOTS = 16_384;
const CHECK_INTERVAL_MS = 1000;
const MAX_DISPUTED_SLOTS = 64;

export interface DivergenceObserver {
  /** An alarm has begun or ended. */
  alarmsChanged(): void;
  /** `peer` had the same state as this one after `slot`, or else another. */
  compared(peer: PeerId, slot: number, isSame: boolean): void;
  /** A majority shares a state that is not this peer's. The peer stops when this returns. */
  contradicted(error: Error): void;
}

export class DivergenceCheck {
  readonly #host: Host;
  readonly #store: { readonly digest: number };
  /** A ring, by slot. */
  readonly #digests = new Uint32Array(REMEMBERED_SLOTS);
  /** The last slot at which each peer was compared. */
  readonly #compared = new Map<PeerId, number>();
  readonly #alarms = new Map<PeerId, Alarm>();
  /** By slot, the digests of the peers that differ from this one there. */
  readonly #dissent = new Map<number, Map<PeerId, number>>();
  #membership: Membership;
  #firstKnown = 1;
  #lastExecuted = 0;
  #nextCheckMs = Infinity;
  #observer: DivergenceObserver | undefined;

  constructor(host: Host, store: { readonly digest: number }) {
    this.#host = host;
    this.#store = store;
    this.#membership = host.identity.founders;
  }

  get alarms(): Alarm[] {
    return [...this.#alarms.values()];
  }

  /** Until now it only answers. The simulator never calls this, since it compares every slot. */
  begin(observer: DivergenceObserver): void {
    this.#nextCheckMs = 0;
    this.#observer = observer;
  }

  /** Has every other member compare its state after this slot, if it can. */
  ask(index: number): void {
    for (const { id } of this.#membership.members) {
      if (id !== this.#host.identity.id) this.#tell(id, index, false);
    }
  }

  receive(message: Inbox['gateway']): void {
    switch (message.type) {
      case 'apply':
        this.#remember(message.index);
        break;
      case 'restored':
        this.#firstKnown = Math.max(1, message.checkpoint.lastExecuted);
        this.#remember(message.checkpoint.lastExecuted);
        this.#adopt(message.checkpoint.membership);
        break;
      case 'reconfigured':
        this.#adopt(message.membership);
        break;
      // One comes with each heartbeat.
      case 'position':
        this.#check();
        break;
      case 'digest':
        this.#compare(message);
        break;
    }
  }

  #remember(index: number): void {
    this.#lastExecuted = index;
    this.#digests[index % REMEMBERED_SLOTS] = this.#store.digest;
  }

  #digestAt(index: number): number | undefined {
    const age = this.#lastExecuted - index;
    const isKnown = index >= this.#firstKnown && age >= 0 && age < REMEMBERED_SLOTS;
    return isKnown ? this.#digests[index % REMEMBERED_SLOTS] : undefined;
  }

  /** Of two peers, the one that is ahead can answer the other. Once both know, they fall silent. */
  #check(): void {
    const nowMs = this.#host.clock.now();
    if (nowMs < this.#nextCheckMs) return;
    this.#nextCheckMs = nowMs + CHECK_INTERVAL_MS;
    for (const { id } of this.#membership.members) {
      if (id === this.#host.identity.id || this.#compared.get(id) === this.#lastExecuted) continue;
      this.#tell(id, this.#lastExecuted, false);
    }
  }

  #tell(peer: PeerId, index: number, isAnswer: boolean): void {
    const { router, identity } = this.#host;
    const digest = this.#digestAt(index);
    if (digest === undefined) return;
    router.send(peer, 'gateway', { type: 'digest', from: identity.id, index, digest, isAnswer });
  }

  #compare({ from, index, digest, isAnswer }: Digest): void {
    const own = this.#digestAt(index);
    if (own === undefined || !this.#membership.members.some(({ id }) => id === from)) return;
    if (!isAnswer) this.#tell(from, index, true);
    const isSame = own === digest;
    // A late message may be from before the two parted.
    if (index >= (this.#compared.get(from) ?? 0)) {
      this.#compared.set(from, index);
      if (isSame) this.#clear(from);
      else if (!this.#alarms.has(from)) this.#raise(from, index);
    }
    this.#observer?.compared(from, index, isSame);
    if (!isSame) this.#noteDissent(from, index, digest);
  }

  /** Only digests of one slot show whether those who differ from this peer agree with each other. */
  #noteDissent(from: PeerId, slot: number, digest: number): void {
    const known = this.#dissent.get(slot);
    const digests = (known ?? new Map<PeerId, number>()).set(from, digest);
    this.#dissent.set(slot, digests);
    const [oldest = slot] = this.#dissent.keys();
    if (this.#dissent.size > MAX_DISPUTED_SLOTS) this.#dissent.delete(oldest);
    const alike = [...digests.keys()].filter((id) => digests.get(id) === digest);
    if (isQuorum(this.#membership, alike)) {
      const error = contradicted(this.#host.identity.id, alike, slot);
      this.#observer?.contradicted(error);
      this.#host.fail(error);
    } else if (!known) this.ask(slot);
  }

  #raise(id: PeerId, slot: number): void {
    const { identity, logger } = this.#host;
    const peer = seatOf(id);
    const message = alarmMessage(identity.id, id, slot);
    this.#alarms.set(id, { type: 'diverged', peer, slot, message });
    logger.error({ alarm: 'diverged', other: peer, slot }, message);
    this.#observer?.alarmsChanged();
  }

  #clear(id: PeerId): void {
    if (!this.#alarms.delete(id)) return;
    this.#host.logger.info({ alarm: 'diverged', other: seatOf(id) }, 'the alarm is over');
    this.#observer?.alarmsChanged();
  }

  #adopt(membership: Membership): void {
    this.#membership = membership;
    for (const id of this.#compared.keys()) {
      if (membership.members.some((member) => member.id === id)) continue;
      this.#compared.delete(id);
      this.#clear(id);
    }
  }
}
