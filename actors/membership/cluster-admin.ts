/**
 * Looks after the membership and the leadership for operators. It runs beside the gateway and hears
 * what the gateway hears. It only proposes: safety rests on the charts, whatever it does.
 */
import { ownerOf } from '../../machines/paxos/ballot.ts';
import {
  clientAddressOf,
  type Membership,
  type PeerId,
  peersOf,
} from '../../machines/paxos/membership.ts';
import type { Inbox, LivenessReport } from '../../machines/paxos/messages.ts';
import { isAddress, isIncarnation } from '../../transport/checks.ts';
import { parseAddress } from '../../transport/sockets.ts';
import type { Gateway } from '../gateway/gateway.ts';
import type { PeerView } from '../gateway/peer-view.ts';
import type { Host } from '../host/role.ts';
import { Backups } from '../snapshots/backups.ts';
import type { StateStore } from '../storage/state/state-store.ts';
import type { Admin, AdminFailure, AdminOutcome, Change, Changed } from './admin.ts';
import { Handover } from './handover.ts';
import { LivenessTracker } from './liveness.ts';
import { ChangeOperation, HandoverOperation, type Leader, type Operation } from './operation.ts';

const MAX_OPERATIONS = 32;
const MIN_OPERATION_MS = 5000;
const OPERATION_HEARTBEATS = 30;
const INQUIRIES_PER_HEARTBEAT = 3;
/** The gateway counts up from below 2 ** 52, so its ids never get this far. */
const FIRST_ID = 2 ** 52 + 2 ** 51;

const TOO_MANY: AdminFailure = {
  ok: false,
  code: 'overloaded',
  message: `${MAX_OPERATIONS} requests to change the cluster are waiting; retry`,
};
const STOPPING: AdminFailure = {
  ok: false,
  code: 'stopping',
  message: 'this peer is stopping; use another',
};

const MALFORMED: AdminFailure = {
  ok: false,
  code: 'not-allowed',
  message: 'an address must be HOST:PORT with a name that DNS allows, and an incarnation be short',
};

interface Queued {
  readonly id: number;
  readonly operation: Operation<unknown>;
  readonly deadlineMs: number;
  done(outcome: AdminOutcome<unknown>): void;
}

export class ClusterAdmin implements Admin {
  readonly backups: Backups;
  readonly #host: Host;
  readonly #view: PeerView;
  readonly #tracker: LivenessTracker;
  readonly #handover: Handover;
  /** Only the first is under way. */
  readonly #operations: Queued[] = [];
  #nextId: number | undefined;
  #timer: unknown;
  #clientAddress: string | undefined;
  #retired = false;

  constructor(host: Host, view: PeerView, gateway: Gateway, store: StateStore) {
    this.#host = host;
    this.#view = view;
    this.#tracker = new LivenessTracker(host.identity.id, view);
    this.#handover = new Handover(host, view, this.#tracker, gateway);
    this.backups = new Backups(host, view, store, () => this.#newId());
  }

  list(): Membership {
    return this.#view.membership;
  }

  change(change: Change): Promise<AdminOutcome<Changed>> {
    if (!isWellFormed(change)) return Promise.resolve(MALFORMED);
    return this.#enqueue(new ChangeOperation(this.#leader, change));
  }

  handOver(to?: PeerId): Promise<AdminOutcome<PeerId>> {
    return this.#enqueue(new HandoverOperation(this.#leader, to));
  }

  readonly snapshot: Admin['snapshot'] = (consistency) => this.backups.open(consistency);

  /** From now on it sees to it that the membership gives this as the peer's client address. */
  advertise(clientAddress: string): void {
    this.#clientAddress = clientAddress;
  }

  /** The first step of a clean stop. It takes no more requests, and hands over if this peer leads. */
  async retire(): Promise<void> {
    const { identity, router } = this.#host;
    this.#retired = true;
    while (this.#operations[0]) this.#finish(this.#operations[0].operation.giveUp(STOPPING));
    const others = this.list().members.filter(({ id }) => id !== identity.id);
    for (const { id } of others) router.send(id, 'gateway', { type: 'leaving', from: identity.id });
    if (others.some(({ voter }) => voter)) await this.#handover.leave();
  }

  receive(message: Inbox['gateway']): void {
    const { identity, router, fail } = this.#host;
    this.#tracker.receive(message);
    this.backups.receive(message);
    switch (message.type) {
      case 'inquire': {
        const report = this.#tracker.report();
        const head = { type: 'livenessReport', from: identity.id, id: message.id } as const;
        if (report) router.send(message.from, 'gateway', { ...head, ...report });
        break;
      }
      case 'livenessReport':
        this.#onReport(message);
        break;
      case 'refused':
        this.#operations[0]?.operation.refused(message.id);
        break;
      case 'handOver':
        this.#handover.run(message.ballot, message.successor).catch(fail);
        break;
      // Whoever asked for the change waits until it is saved.
      case 'reconfigured':
        router.send(identity.id, 'executor', { type: 'flush' });
        break;
      // One comes with each heartbeat.
      case 'position':
        if (this.#operations.length === 0 && !this.#retired) this.#doChores();
        break;
    }
  }

  /** What fails is tried again at a later heartbeat. */
  #doChores(): void {
    const { members } = this.list();
    const clientAddress = this.#clientAddress;
    const self = members.find(({ id }) => id === this.#host.identity.id);
    if (self && clientAddress && clientAddress !== clientAddressOf(self)) {
      void this.change({ kind: 'update', id: self.id, clientAddress });
    }
    for (const { id, voter, staysLearner } of members) {
      if (voter || staysLearner || !this.#tracker.report()?.caughtUp.includes(id)) continue;
      void this.change({ kind: 'promote', id });
    }
  }

  #enqueue<Result>(operation: Operation<Result>): Promise<AdminOutcome<Result>> {
    if (this.#retired) return Promise.resolve(STOPPING);
    if (this.#operations.length >= MAX_OPERATIONS) return Promise.resolve(TOO_MANY);
    const { clock, tuning } = this.#host;
    const allowedMs = Math.max(MIN_OPERATION_MS, OPERATION_HEARTBEATS * tuning.commitIntervalMs);
    return new Promise((resolve) => {
      const done = resolve as Queued['done'];
      this.#operations.push({
        id: this.#newId(),
        operation,
        deadlineMs: clock.now() + allowedMs,
        done,
      });
      this.#timer ??= clock.setTimeout(() => this.#inquire(), 0);
    });
  }

  /** Asks every member, since a peer that is being removed is no longer told who leads. */
  #inquire(): void {
    const { identity, router, clock, tuning } = this.#host;
    while (this.#operations[0] && this.#operations[0].deadlineMs <= clock.now()) {
      this.#finish(this.#operations[0].operation.giveUp());
    }
    this.#timer = undefined;
    const [first] = this.#operations;
    if (!first) return;
    const delayMs = tuning.commitIntervalMs / INQUIRIES_PER_HEARTBEAT;
    this.#timer = clock.setTimeout(() => this.#inquire(), delayMs);
    for (const peer of new Set([...peersOf([this.list()]), this.#view.leader ?? identity.id])) {
      router.send(peer, 'gateway', { type: 'inquire', from: identity.id, id: first.id });
    }
  }

  #onReport(report: LivenessReport): void {
    const [first] = this.#operations;
    const outcome = first?.id === report.id && first.operation.advance(report);
    if (outcome) this.#finish(outcome);
  }

  #finish(outcome: AdminOutcome<unknown>): void {
    this.#operations.shift()?.done(outcome);
  }

  /** They start at random, so that an answer from before a restart is not taken for a new one. */
  #newId(): number {
    this.#nextId ??= FIRST_ID + Math.floor(this.#host.random() * 2 ** 50);
    return this.#nextId++;
  }

  readonly #leader: Leader = {
    propose: (ballot, membership) => {
      const id = this.#newId();
      const value = { kind: 'membership', membership } as const;
      const from = this.#host.identity.id;
      const proposal = { type: 'propose', from, ballot, id, value } as const;
      this.#host.router.send(ownerOf(ballot), 'proposer', proposal);
      return id;
    },
    handOver: (ballot, successor) => {
      const from = this.#host.identity.id;
      const request = { type: 'handOver', from, ballot, successor } as const;
      this.#host.router.send(ownerOf(ballot), 'gateway', request);
    },
  };
}

/** The other peers would refuse to read a slot that held anything else, and the log would stop. */
function isWellFormed(change: Change): boolean {
  const fields: { kind: string; address?: string; clientAddress?: string } = change;
  const isSound = (address?: string): boolean =>
    address === undefined || (isAddress(address) && parseAddress(address) !== undefined);
  const isClaimSound = change.kind !== 'join' || isIncarnation(change.incarnation);
  return isSound(fields.address) && isSound(fields.clientAddress) && isClaimSound;
}
