/** The leader's side of a handover: let the batches in flight land, then ask a voter to stand. */
import { type Ballot, NO_BALLOT } from '../../machines/paxos/ballot.ts';
import { type PeerId, seatOf } from '../../machines/paxos/membership.ts';
import { isQuorum } from '../../machines/paxos/quorum.ts';
import { successor } from '../../machines/paxos/reconfiguration.ts';
import type { Gateway } from '../gateway/gateway.ts';
import type { PeerView } from '../gateway/peer-view.ts';
import type { Host } from '../host/role.ts';
import { waitFor } from '../host/wait-for.ts';
import type { LivenessTracker } from './liveness.ts';

/** The longest that clients are held for a handover. */
const MAX_HANDOVER_MS = 1000;
const MAX_LANDING_MS = 250;
/**
 * How long a leader that is stopping stays to name its successor. A write that met a closing
 * connection instead would leave its client in doubt.
 */
const REDIRECT_MS = 200;

export class Handover {
  readonly #host: Host;
  readonly #view: PeerView;
  readonly #tracker: LivenessTracker;
  readonly #gateway: Gateway;
  #underWay: Promise<void> | undefined;

  constructor(host: Host, view: PeerView, tracker: LivenessTracker, gateway: Gateway) {
    this.#host = host;
    this.#view = view;
    this.#tracker = tracker;
    this.#gateway = gateway;
  }

  /** Does nothing unless this peer leads at `ballot`. With no `wanted`, any caught-up voter will do. */
  run(ballot: Ballot, wanted?: PeerId): Promise<void> {
    if (ballot !== NO_BALLOT && ballot === this.#tracker.ballot) {
      this.#underWay ??= this.#run(ballot, wanted).finally(() => {
        this.#gateway.hold(false);
        this.#underWay = undefined;
      });
    }
    return this.#underWay ?? Promise.resolve();
  }

  /** For a peer that is about to stop. Does nothing unless it leads. */
  async leave(): Promise<void> {
    const { clock } = this.#host;
    const { ballot } = this.#tracker;
    await this.run(ballot);
    if (ballot === NO_BALLOT || this.#view.reachableLeader <= ballot) return;
    await waitFor(clock, clock.now() + REDIRECT_MS, () => this.#isFutile);
  }

  /** A whole cluster that stops at once has nobody to hand over to, and should not wait. */
  get #isFutile(): boolean {
    return !isQuorum(this.#view.membership, this.#tracker.staying);
  }

  async #run(ballot: Ballot, wanted: PeerId | undefined): Promise<void> {
    const { identity, clock, router, logger } = this.#host;
    const tracker = this.#tracker;
    const deadlineMs = clock.now() + MAX_HANDOVER_MS;
    const choose = (): PeerId | undefined => {
      const liveness = tracker.ballot === ballot && tracker.report();
      const next = liveness && successor(liveness, identity.id, wanted);
      return next && 'id' in next ? next.id : undefined;
    };
    const isDecided = (): boolean => tracker.ballot !== ballot || choose() !== undefined;
    await waitFor(clock, deadlineMs, () => isDecided() || this.#isFutile);
    const to = choose();
    if (to === undefined || this.#isFutile) return;

    this.#gateway.hold(true);
    const landingDeadlineMs = Math.min(deadlineMs, clock.now() + MAX_LANDING_MS);
    await waitFor(clock, landingDeadlineMs, () => this.#gateway.hasLanded || this.#isFutile);
    logger.info({ to: seatOf(to) }, 'handing over leadership');
    router.send(to, 'prepareLoop', { type: 'takeOver', from: identity.id, ballot });
    // The successor may need this peer's promise, and its clients need to be told where to go.
    const isSucceeded = (): boolean => this.#view.reachableLeader > ballot;
    await waitFor(clock, deadlineMs, () => isSucceeded() || !tracker.staying.includes(to));
  }
}
