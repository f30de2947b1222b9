/**
 * Compares this peer's state with the others'. The store's digest covers every change so far, so
 * two peers that have once parted differ at every later slot, and any common slot will show it.
 */
import { type Membership, type PeerId, seatOf } from '../../machines/paxos/membership.ts';
import type { Digest, Inbox } from '../../machines/paxos/messages.ts';
import type { Alarm } from '../gateway/service.ts';
import type { Host } from '../host/role.ts';

/** A peer that is further behind than this is compared once it has caught up. */
const REMEMBERED_SLOTS = 16_384;
const CHECK_INTERVAL_MS = 1000;

export class DivergenceCheck {
  readonly #host: Host;
  readonly #store: { readonly digest: number };
  /** A ring, by slot. */
  readonly #digests = new Uint32Array(REMEMBERED_SLOTS);
  /** The last slot at which each peer was compared. */
  readonly #compared = new Map<PeerId, number>();
  readonly #alarms = new Map<PeerId, Alarm>();
  #membership: Membership;
  #firstKnown = 1;
  #lastExecuted = 0;
  #nextCheckMs = Infinity;
  #onChange = (): void => {};

  constructor(host: Host, store: { readonly digest: number }) {
    this.#host = host;
    this.#store = store;
    this.#membership = host.identity.founders;
  }

  get alarms(): Alarm[] {
    return [...this.#alarms.values()];
  }

  /** Until now it only answers. The simulator never calls this, since it compares every slot. */
  begin(onChange: () => void): void {
    this.#nextCheckMs = 0;
    this.#onChange = onChange;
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
    // A late message may be from before the two parted.
    if (index < (this.#compared.get(from) ?? 0)) return;
    this.#compared.set(from, index);
    if (own === digest) this.#clear(from);
    else if (!this.#alarms.has(from)) this.#raise(from, index);
  }

  #raise(id: PeerId, slot: number): void {
    const { identity, logger } = this.#host;
    const peer = seatOf(id);
    const message =
      `the state of peer ${peer} differs from that of peer ${seatOf(identity.id)} by slot ${slot}, ` +
      'most likely because the state machine is not deterministic. Mend the machine, keep the ' +
      'peers that agree with most others, and start each of the rest with --replace and no data';
    this.#alarms.set(id, { type: 'diverged', peer, slot, message });
    logger.error({ alarm: 'diverged', other: peer, slot }, message);
    this.#onChange();
  }

  #clear(id: PeerId): void {
    if (!this.#alarms.delete(id)) return;
    this.#host.logger.info({ alarm: 'diverged', other: seatOf(id) }, 'the alarm is over');
    this.#onChange();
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
