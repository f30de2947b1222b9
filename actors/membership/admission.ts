/**
 * Who may have a link to this peer. Paxos is safe only if an acceptor never forgets, so each id is
 * pinned to the incarnation that it was first heard of with, and no other is admitted under it.
 */
import { FIRST_FEATURE_LEVEL } from '../../machines/feature-level.ts';
import {
  isRemoved,
  type Membership,
  type PeerId,
  seatOf,
} from '../../machines/paxos/membership.ts';
import {
  type AdmissionPolicy,
  type AdmissionWatcher,
  type Answer,
  type Banner,
  type Hello,
  INQUIRY,
  isHello,
  MAX_ROSTER_ENTRIES,
  PROTOCOL_VERSION,
  type Refusal,
} from '../../transport/handshake.ts';
import { SeenFailures } from '../../transport/link-log.ts';
import type { Identity, Roster } from '../host/identity.ts';
import { ExpelledError } from '../host/operator-error.ts';
import type { Fail, Logger } from '../host/ports.ts';

/**
 * Removed ids are forgotten, oldest first, only to keep the roster to this size. A crash can take
 * us back to a membership in which a lately removed peer still votes, and then its pin matters.
 */
export const FORGET_ABOVE_ENTRIES = 64;

export interface AdmissionOptions {
  readonly identity: Identity;
  /** Told to a peer that wants to join. */
  readonly clientAddress?: string;
  readonly roster: Roster;
  /** Returns once the roster would survive a crash. */
  readonly saveRoster: (roster: Roster) => void;
  readonly fail: Fail;
  readonly logger: Logger;
}

export class Admission implements AdmissionPolicy {
  readonly id: PeerId;
  readonly #options: AdmissionOptions;
  #banner: Banner;
  readonly #failures = new SeenFailures();
  #roster: Roster;
  #membership: Membership;
  #watcher: AdmissionWatcher | undefined;
  #stopped = false;

  constructor(options: AdmissionOptions) {
    const { id, clusterId, founders } = options.identity;
    this.id = id;
    this.#options = options;
    this.#banner = { version: FIRST_FEATURE_LEVEL, clusterId };
    this.#roster = options.roster;
    this.#membership = founders;
  }

  get roster(): Roster {
    return this.#roster;
  }

  watch(watcher: AdmissionWatcher): void {
    this.#watcher = watcher;
  }

  /**
   * Takes only chosen memberships. Our own removal does not stop us until a peer refuses us for
   * it, since until then we may be the only one who can tell the others that it was chosen.
   */
  setMembership(membership: Membership): void {
    if (membership.version < this.#membership.version) return;
    this.#membership = membership;
    this.#watcher?.evict((id) => this.#isRemoved(id));
  }

  /** From now on no link opens with a peer that lacks this level. */
  requireFeatureLevel(level: number): void {
    this.#banner = { ...this.#banner, version: Math.max(this.#banner.version, level) };
  }

  hello(to: PeerId): Hello {
    const { incarnation, address } = this.#options.identity;
    return { ...this.#banner, id: this.id, incarnation, address, to, roster: this.#roster };
  }

  answer(hello: Hello | Banner): Answer {
    if (hello.clusterId === INQUIRY.clusterId) {
      const { clientAddress } = this.#options;
      return { hello: this.#banner, refusal: 'stranger', clientAddress };
    }
    if (!this.#isOurs(hello)) return { hello: this.#banner, refusal: 'stranger' };
    const refusal = this.#objection(hello) ?? this.#pin(hello);
    const ours = { ...this.hello(hello.id), version: hello.version };
    return { hello: ours, ...(refusal ? { refusal } : { highest: PROTOCOL_VERSION }) };
  }

  accepts({ hello, refusal }: Answer, dialled: PeerId): boolean {
    // A peer that is new or has been away learns here that the cluster has moved on, and dials again.
    if (refusal === 'stranger' && this.#isAhead(hello)) {
      this.requireFeatureLevel(hello.version);
      return false;
    }
    // The word of a peer that we would not admit ourselves is no reason to stop.
    if (!this.#isOurs(hello) || hello.id !== dialled || this.#objection(hello)) return false;
    if (refusal === 'lost-state') this.#stop(lostState(this.id));
    if (refusal === 'removed') this.#stop(removed(this.id));
    return refusal === undefined && this.#pin(hello) === undefined;
  }

  learn(roster: Roster): void {
    if (this.#stopped) return;
    const ours = roster[this.id];
    if (ours !== undefined && ours !== this.#options.identity.incarnation) {
      this.#stop(lostState(this.id));
      return;
    }
    const grown = this.#merge(roster);
    if (!grown) return;
    try {
      this.#options.saveRoster(grown);
    } catch (error) {
      this.#stop(error);
      return;
    }
    this.#roster = grown;
    this.#watcher?.gossip();
  }

  #isAhead({ clusterId, version }: Banner): boolean {
    const ours = this.#banner;
    return clusterId === ours.clusterId && version > ours.version && version <= PROTOCOL_VERSION;
  }

  #isOurs(theirs: Banner): theirs is Hello {
    const ours = this.#banner;
    const strangers = `No link with a peer of ${describe(theirs)}: this is ${describe(ours)}.`;
    if (theirs.clusterId !== ours.clusterId) {
      this.#warn(`${strangers} Check the peer addresses and the data directories of both.`);
    } else if (theirs.version > PROTOCOL_VERSION) {
      this.#warn(`${strangers} Upgrade this peer: the cluster has a feature level that it lacks.`);
    } else if (theirs.version >= ours.version) {
      return isHello(theirs);
    } else if (!isHello(theirs)) {
      // Any later release would have dialled again, or answered at our version.
      this.#warn(`${strangers} Upgrade that peer: the cluster has a feature level that it lacks.`);
    }
    return false;
  }

  #objection({ id, to, incarnation }: Hello): Refusal | undefined {
    if (this.#stopped) return 'unavailable';
    if (to !== this.id || id === this.id) return 'misdirected';
    if (this.#isRemoved(id)) {
      this.#warn(`Refused ${name(id)}, which was removed or replaced.`);
      return 'removed';
    }
    if ((this.#roster[id] ?? incarnation) !== incarnation) {
      this.#warn(`Refused ${name(id)}, which has lost its state. Start it again with --replace.`);
      return 'lost-state';
    }
    return undefined;
  }

  /** Refuses unless the peer's pin is durable afterwards. */
  #pin({ id, incarnation, roster }: Hello): Refusal | undefined {
    this.learn({ ...roster, [id]: incarnation });
    return this.#stopped || this.#roster[id] !== incarnation ? 'unavailable' : undefined;
  }

  /** Our roster with the pins that are new to it, or undefined if there are none to add. */
  #merge(theirs: Roster): Roster | undefined {
    const pins = new Map(entriesOf(this.#roster));
    const forgettable = [...pins.keys()].filter((id) => this.#isRemoved(id));
    let hasGrown = false;
    for (const [id, incarnation] of entriesOf(theirs)) {
      if (id === this.id || this.#isRemoved(id) || pins.get(id) === incarnation) continue;
      if (pins.has(id)) {
        this.#warn(`Peers know ${name(id)} by two incarnations. Start it again with --replace.`);
        continue;
      }
      const excess = pins.size + 1 - FORGET_ABOVE_ENTRIES;
      for (const old of forgettable.splice(0, excess)) pins.delete(old);
      if (pins.size >= MAX_ROSTER_ENTRIES) {
        this.#warn(`The roster is full at ${MAX_ROSTER_ENTRIES} peers, so no new one is admitted.`);
        break;
      }
      pins.set(id, incarnation);
      hasGrown = true;
    }
    return hasGrown ? Object.fromEntries(pins) : undefined;
  }

  #isRemoved(id: PeerId): boolean {
    return isRemoved(this.#membership, id);
  }

  /** Shuts the links first: stopping a peer takes a while, and it must not vote meanwhile. */
  #stop(error: unknown): void {
    this.#stopped = true;
    this.#watcher?.evict(() => true);
    this.#options.fail(error);
  }

  #warn(message: string): void {
    if (this.#failures.isNew(message)) this.#options.logger.warn({}, message);
  }
}

/** In order of id, which is also the order of age. */
function entriesOf(roster: Roster): [PeerId, string][] {
  return Object.entries(roster).map(([id, incarnation]) => [Number(id), incarnation]);
}

function describe({ clusterId, version }: Banner): string {
  return `cluster ${JSON.stringify(clusterId)} (protocol version ${version})`;
}

function name(id: PeerId): string {
  return `peer ${seatOf(id)}`;
}

function lostState(id: PeerId): ExpelledError {
  return new ExpelledError(
    `The cluster knew ${name(id)} before, but it has lost its state (a wiped disk, or a restart ` +
      'in memory mode), so it must not vote. Start it again with --replace.',
  );
}

function removed(id: PeerId): ExpelledError {
  return new ExpelledError(
    `The cluster has removed or replaced ${name(id)}, so it stops. To bring it back, start it ` +
      'with --join and an empty data directory, or with --replace if a seat has its address.',
  );
}
