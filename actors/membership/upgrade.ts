/** Has the leader raise the cluster's feature level once every member supports a higher one. */

import { LATEST_FEATURE_LEVEL } from '../../machines/feature-level.ts';
import { UNAWAITED_ID } from '../../machines/paxos/flights.ts';
import type { Inbox } from '../../machines/paxos/messages.ts';
import type { PeerView } from '../gateway/peer-view.ts';
import type { Host } from '../host/role.ts';

/** A proposal that has taken this many heartbeats was refused, or overtaken by a change of members. */
const RETRY_HEARTBEATS = 10;

export class FeatureUpgrade {
  readonly #host: Host;
  readonly #view: PeerView;
  #heartbeatsToWait = 0;

  /** `view` must have each message before this does. */
  constructor(host: Host, view: PeerView) {
    this.#host = host;
    this.#view = view;
  }

  receive({ type }: Inbox['gateway']): void {
    const { identity, router } = this.#host;
    // An older release must find the new level on disk, and so refuse the directory.
    if (type === 'upgraded') router.send(identity.id, 'executor', { type: 'flush' });
    else if (type === 'leadership') this.#heartbeatsToWait = 0;
    else if (type === 'progress') this.#heartbeatsToWait--;
    else if (type !== 'linked') return;
    if (this.#view.isLeader && this.#heartbeatsToWait <= 0) this.#propose();
  }

  #propose(): void {
    const { identity, router } = this.#host;
    const { membership, reachableLeader: ballot } = this.#view;
    const featureLevel = this.#supportedByAll();
    if (featureLevel <= this.#view.featureLevel) return;
    this.#heartbeatsToWait = RETRY_HEARTBEATS;
    const from = identity.id;
    const value = { kind: 'upgrade', featureLevel, membershipVersion: membership.version } as const;
    router.send(from, 'proposer', { type: 'propose', from, ballot, id: UNAWAITED_ID, value });
  }

  /** A member with no link may come back as any release, so it counts as supporting nothing. */
  #supportedByAll(): number {
    const { membership, links } = this.#view;
    const others = membership.members.filter(({ id }) => id !== this.#host.identity.id);
    const versions = others.map(({ id }) => links.find((link) => link.id === id)?.version ?? 0);
    return Math.min(this.#host.tuning.featureLevel ?? LATEST_FEATURE_LEVEL, ...versions);
  }
}
