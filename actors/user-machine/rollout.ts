/** This peer's part in a change of the machine's version. machines/state/user/rollout.ts has the rules. */
import { NO_BALLOT } from '../../machines/paxos/ballot.ts';
import { seatOf } from '../../machines/paxos/membership.ts';
import type { Inbox } from '../../machines/paxos/messages.ts';
import { TRUSTED } from '../../machines/state/auth/caller.ts';
import type { AtomicStore } from '../../machines/state/state-machine.ts';
import { readStampedTime } from '../../machines/state/time/stamp.ts';
import {
  DURABLE_FEATURE_LEVEL,
  type OfferVersions,
  type RolloutCommand,
  type VersionStatus,
} from '../../machines/state/user/commands.ts';
import type { UserLayer } from '../../machines/state/user/layer.ts';
import { errorText, type Rollout, targetOf } from '../../machines/state/user/rollout.ts';
import { successorIn, type VersionName } from '../../machines/state/user/versions.ts';
import type { PeerView } from '../gateway/peer-view.ts';
import type { Service } from '../gateway/service.ts';
import type { Clock } from '../host/ports.ts';
import type { Host } from '../host/role.ts';
import { PROPOSE_AGAIN_MS } from './leadership.ts';
import { userValues } from './values.ts';

/** Between two steps of a trial, so that it leaves the executor time for the log. */
const TRIAL_PAUSE_MS = 1;
/** A trial takes one step for each key at most, and these. */
const SPARE_TRIAL_STEPS = 1000;
/** The first comes with each heartbeat. */
const UPKEEP_AT = new Set(['position', 'leadership', 'upgraded', 'restored', 'reconfigured']);

export interface RolloutOptions {
  readonly host: Host;
  readonly clock: Clock;
  readonly view: PeerView;
  readonly store: AtomicStore;
  readonly layer: UserLayer;
  /** It signs as the peer, and stamps the time. */
  readonly service: Service;
}

type Trial = OfferVersions['trial'];

export class VersionRollout {
  /** As of the last heartbeat or offer, and for anybody to see. */
  status: VersionStatus | undefined;
  readonly #options: RolloutOptions;
  readonly #own: readonly VersionName[];
  #seen: { readonly agreed: string | undefined; readonly rollout: Rollout } | undefined;
  #logged: VersionStatus | undefined;
  #isBusy = false;
  #hasOffered = false;
  /** The confirmations that it finds may then be old. */
  #hasBeenAway = false;
  #timer: unknown;
  #isClosed = false;

  constructor(options: RolloutOptions) {
    this.#options = options;
    this.#own = options.layer.versions.map(({ id, code }) => ({ id, code }));
    this.#advance();
  }

  receive({ type }: Inbox['gateway']): void {
    if (type === 'leadership') this.#hasBeenAway = true;
    if (UPKEEP_AT.has(type) || (type === 'apply' && this.#hasChanged())) this.#advance();
  }

  close(): void {
    this.#isClosed = true;
    this.#options.clock.clearTimeout(this.#timer);
  }

  #hasChanged(): boolean {
    const { layer, store } = this.#options;
    return (
      layer.rollout(store) !== this.#seen?.rollout || layer.agreed(store) !== this.#seen.agreed
    );
  }

  #advance(): void {
    if (this.#isClosed) return;
    const { layer, store, view } = this.#options;
    const [agreed, rollout] = [layer.agreed(store), layer.rollout(store)];
    const hasChanged = this.#hasChanged();
    this.#seen = { agreed, rollout };
    if (agreed === undefined) return;
    if (hasChanged || this.status?.needed.length) this.#report();
    if (this.#isBusy || view.reachableLeader === NO_BALLOT) return;
    if (store.featureLevel >= DURABLE_FEATURE_LEVEL) this.#act(agreed, rollout);
  }

  #act(agreed: string, rollout: Rollout): void {
    const { host, view, store } = this.#options;
    const peer = host.identity.id;
    const members = view.membership.members.map(({ id }) => id);
    const { offers, migration, confirmed, round, code } = rollout;
    const { versions, trial } = offers[peer] ?? {};
    const successor = successorIn(this.#own, { id: agreed, code });
    // A machine that was not loaded from a file has nothing to compare.
    if (!members.includes(peer) || (!versions && this.#own[0]?.code === undefined)) return;
    const isOnRecord = JSON.stringify(versions) === JSON.stringify(this.#own);
    const owesOffer = !this.#hasOffered && (successor || migration?.error !== undefined);
    if (!isOnRecord || owesOffer) this.#offer(undefined);
    else if (String(members) !== String(rollout.members)) this.#offer(trial);
    else if (migration) {
      if (view.isLeader && migration.error === undefined) this.#propose({ op: 'migrate' });
    } else if (successor && trial?.from !== agreed) {
      if (readStampedTime(store)) this.#try(agreed, successor.id);
    } else if (targetOf(rollout, agreed) && !confirmed.includes(peer)) {
      if (this.#hasBeenAway) this.#offer(trial);
      else this.#propose({ op: 'confirmVersion', peer, round });
    }
  }

  #offer(trial: Trial): void {
    const { host, view } = this.#options;
    this.#hasBeenAway = false;
    this.#propose({
      op: 'offerVersions',
      peer: host.identity.id,
      members: view.membership.members.map(({ id }) => id),
      seats: view.membership.members.map(({ id }) => seatOf(id)),
      versions: this.#own,
      trial,
      isFirst: !this.#hasOffered,
    });
  }

  #propose(body: RolloutCommand): void {
    const { service, clock } = this.#options;
    const goOn = (): void => {
      this.#isBusy = false;
      this.#advance();
    };
    this.#isBusy = true;
    service.submit({
      kind: 'command',
      body,
      forward: body.op !== 'migrate',
      done: ({ ok }) => {
        if (this.#isClosed) return;
        this.#hasOffered ||= ok && body.op === 'offerVersions';
        this.#timer = clock.setTimeout(goOn, ok ? 0 : PROPOSE_AGAIN_MS);
      },
    });
  }

  /** Each step is undone, so one that does not go by its cursor would be given the same work for ever. */
  #try(from: string, target: string): void {
    const { layer, store, clock } = this.#options;
    let stepsLeft = layer.usage(store).keys + SPARE_TRIAL_STEPS;
    const step = (cursor: Uint8Array): void => {
      if (layer.agreed(store) !== from) {
        this.#isBusy = false;
        return;
      }
      const reply = layer.tryMigration(store, target, userValues.decode(cursor));
      if (!(reply instanceof Uint8Array)) {
        this.#offer({ from, error: errorText(reply) });
        return;
      }
      const isOver = userValues.decode(reply) === undefined || Buffer.compare(reply, cursor) === 0;
      if (isOver || --stepsLeft === 0) this.#offer({ from });
      else later(new Uint8Array(reply));
    };
    const later = (cursor: Uint8Array): void => {
      this.#timer = clock.setTimeout(() => step(cursor), TRIAL_PAUSE_MS);
    };
    this.#isBusy = true;
    later(userValues.encode(undefined, 'the cursor'));
  }

  #report(): void {
    const { layer, store, host } = this.#options;
    const { logger } = host;
    const last = this.#logged;
    const full = layer.versionStatus(store, TRUSTED) as VersionStatus;
    this.status = layer.versionStatus(store, undefined);
    // A failure from before this process is about to be tried again.
    const isStale =
      full.hasFailed && !this.#hasOffered && (full.isMigrating || full.loaded[0] !== full.version);
    if (isStale) this.status = { ...full, hasFailed: false, problem: undefined };
    this.#logged = full;
    const { version, problem } = full;
    if (last && last.version !== version) logger.info({ version }, 'the machine has switched');
    if (last?.isMigrating && !full.isMigrating) logger.info({ version }, 'the migration has ended');
    if (problem && problem !== last?.problem)
      logger[full.hasFailed ? 'error' : 'warn']({ version }, problem);
  }
}
