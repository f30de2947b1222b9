/**
 * Lets a peer serve only while its state is known to be the cluster's. A peer that has been away
 * may hold a history that the others have lost, so under each new leader, and after each alarm,
 * requests wait in the gateway for a fresh comparison. That takes one round trip.
 */
import { type Ballot, NO_BALLOT, ownerOf } from '../../machines/paxos/ballot.ts';
import type { PeerId } from '../../machines/paxos/membership.ts';
import type { Inbox } from '../../machines/paxos/messages.ts';
import { isQuorum } from '../../machines/paxos/quorum.ts';
import { isSigned } from '../../machines/state/auth/caller.ts';
import type { Gateway } from '../gateway/gateway.ts';
import type { PeerView } from '../gateway/peer-view.ts';
import type { Request, Service, Status } from '../gateway/service.ts';
import type { Host } from '../host/role.ts';
import type { DivergenceCheck, DivergenceObserver } from './check.ts';

const FIRST_RETRY_MS = 10;
const MAX_RETRY_MS = 250;
/** A follower can vote while it is too far behind to compare, and must not hold up its leader. */
const LEADER_PATIENCE_MS = 1000;
/** With an alarm and no majority for this long, requests are refused rather than kept waiting. */
const DISPUTE_PATIENCE_MS = 2000;

export interface GuardObserver extends Omit<DivergenceObserver, 'compared'> {
  executed(slot: number): void;
}

/** What is awaited: agreement after `slot` or a later one. */
interface Doubt {
  readonly slot: number;
  readonly sinceMs: number;
  readonly agreeing: Set<PeerId>;
}

export class DivergenceGuard implements Service {
  readonly #host: Host;
  readonly #view: PeerView;
  readonly #gateway: Gateway;
  readonly #check: DivergenceCheck;
  #observer: GuardObserver | undefined;
  #ballot: Ballot = NO_BALLOT;
  #doubt: Doubt | undefined;
  #timer: unknown;

  constructor(host: Host, view: PeerView, gateway: Gateway, check: DivergenceCheck) {
    this.#host = host;
    this.#view = view;
    this.#gateway = gateway;
    this.#check = check;
  }

  /** Until now it lets everything through. */
  begin(observer: GuardObserver): void {
    this.#observer = observer;
    this.#check.begin({
      contradicted: observer.contradicted,
      compared: (peer, slot, isSame) => this.#onCompared(peer, slot, isSame),
      alarmsChanged: () => {
        this.#beginDoubt();
        observer.alarmsChanged();
      },
    });
  }

  close(): void {
    this.#host.clock.clearTimeout(this.#timer);
  }

  status(): Status {
    return this.#gateway.status();
  }

  submit<Result>(request: Request<Result>): void {
    const [alarm] = this.#doubt && this.#hasWaited(DISPUTE_PATIENCE_MS) ? this.#check.alarms : [];
    // The alarm must stay in view, and an operator may need a backup or a change of membership.
    if (!alarm || (request.local && opOf(request) === 'status')) this.#gateway.submit(request);
    else if (opOf(request) === 'requireRoot') this.#gateway.submit({ ...request, local: true });
    else request.done({ ok: false, code: 'no-leader', message: alarm.message });
  }

  receive(message: Inbox['gateway']): void {
    if (!this.#observer) return;
    if (message.type === 'apply') this.#observer.executed(message.index);
    if (message.type !== 'leadership') return;
    const ballot = this.#view.reachableLeader;
    if (ballot === NO_BALLOT || ballot === this.#ballot) return;
    this.#ballot = ballot;
    this.#beginDoubt();
  }

  #beginDoubt(): void {
    const { clock, identity } = this.#host;
    const slot = this.#view.lastExecuted;
    // Nothing has been executed, so nothing can differ.
    if (slot === 0) return;
    // A dispute does not begin anew with each election.
    const isDispute = this.#check.alarms.length > 0 && this.#hasWaited(DISPUTE_PATIENCE_MS);
    const sinceMs = this.#doubt && isDispute ? this.#doubt.sinceMs : clock.now();
    this.#doubt = { slot, sinceMs, agreeing: new Set([identity.id]) };
    this.#gateway.setInDoubt(true);
    this.#ask(FIRST_RETRY_MS);
  }

  #ask(retryMs: number): void {
    this.close();
    this.#settle();
    if (!this.#doubt) return;
    // A peer that lags can answer for the first, and one that has just started for the latest.
    const slots = new Set([this.#doubt.slot, this.#view.lastExecuted]);
    const again = (): void => this.#ask(Math.min(2 * retryMs, MAX_RETRY_MS));
    this.#timer = this.#host.clock.setTimeout(again, retryMs);
    for (const slot of slots) this.#check.ask(slot);
  }

  #onCompared(peer: PeerId, slot: number, isSame: boolean): void {
    if (!isSame) this.#doubt?.agreeing.delete(peer);
    else if (this.#doubt && slot >= this.#doubt.slot) this.#doubt.agreeing.add(peer);
    this.#settle();
  }

  #settle(): void {
    if (!this.#doubt || !this.#isCleared(this.#doubt)) return;
    this.#doubt = undefined;
    this.close();
    this.#gateway.setInDoubt(false);
  }

  #isCleared({ agreeing }: Doubt): boolean {
    if (isQuorum(this.#view.membership, [...agreeing])) return true;
    if (this.#check.alarms.length > 0) return false;
    const leader = ownerOf(this.#ballot);
    // The leader may be away from the majority's history too, so its word is only a last resort.
    return agreeing.has(leader) && this.#hasWaited(LEADER_PATIENCE_MS);
  }

  #hasWaited(patienceMs: number): boolean {
    return !!this.#doubt && this.#host.clock.now() - this.#doubt.sinceMs >= patienceMs;
  }
}

function opOf({ body }: { readonly body: unknown }): unknown {
  const request = isSigned(body) ? body.request : body;
  return (request as { op?: unknown } | undefined)?.op;
}
