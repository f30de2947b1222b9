/**
 * One process's links, less their sockets: whom it dials, and the real admission code's word on
 * each. A handshake takes no time, but needs both directions and both threads.
 */
import type { Roster } from '../../../actors/host/identity.ts';
import { type LinkEvents, linkEvents } from '../../../actors/host/link-events.ts';
import type { Clock } from '../../../actors/host/ports.ts';
import type { Host } from '../../../actors/host/role.ts';
import { Admission } from '../../../actors/membership/admission.ts';
import { isHeeded, removalGraceMs } from '../../../actors/membership/removal.ts';
import { FIRST_FEATURE_LEVEL } from '../../../machines/feature-level.ts';
import type { Membership, PeerId } from '../../../machines/paxos/membership.ts';
import type { Inbox, RemoteMessage } from '../../../machines/paxos/messages.ts';
import { type Answer, type Hello, linkVersionOf } from '../../../transport/handshake.ts';

const REDIAL_MS = 250;

/** One direction. It lasts until either process ends or evicts the other. */
export interface Link {
  readonly sender: VirtualLinks;
  readonly receiver: VirtualLinks;
  readonly version: number;
  isOpen: boolean;
  roundTripMs: number;
}

/** What links need of the network. */
export interface Dialler {
  /** The links of a process that could answer a greeting now. */
  reach(from: PeerId, to: PeerId): VirtualLinks | undefined;
  opened(link: Link): void;
}

export class VirtualLinks {
  readonly id: PeerId;
  readonly incarnation: string;
  readonly events: LinkEvents;
  readonly #host: Host;
  readonly #clock: Clock;
  readonly #dialler: Dialler;
  readonly #admission: Admission;
  /** The first release knows no other version, and `Admission` cannot be told to play it. */
  readonly #isFirstRelease: boolean;
  readonly #wanted = new Set<PeerId>();
  readonly #outgoing = new Map<PeerId, Link>();
  readonly #incoming = new Set<Link>();
  /** The last roster that was taken in from each peer. */
  readonly #learned = new Map<PeerId, Roster>();
  #membership: Membership | undefined;
  #redialTimer: unknown;
  #isReportDue = false;

  constructor(host: Host, directory: { roster: Roster }, dialler: Dialler) {
    const { identity, router, tuning, fail, logger } = host;
    const saveRoster = (roster: Roster): void => {
      directory.roster = roster;
    };
    this.id = identity.id;
    this.incarnation = identity.incarnation;
    this.events = linkEvents(identity.id, router);
    this.#host = host;
    this.#clock = host.clock;
    this.#dialler = dialler;
    this.#isFirstRelease = tuning.featureLevel === FIRST_FEATURE_LEVEL;
    const { roster } = directory;
    this.#admission = new Admission({ identity, roster, saveRoster, fail, logger });
    // Gossip need only be ahead of later messages, so it travels with them.
    this.#admission.watch({ gossip: () => {}, evict: (isEvicted) => this.evict(isEvicted) });
    router.bind('links', (message) => this.#receive(message));
  }

  get roster(): Roster {
    return this.#admission.roster;
  }

  /** Dials first if need be. */
  linkTo(id: PeerId): Link | undefined {
    return this.#outgoing.get(id) ?? (this.#wanted.has(id) ? this.#dial(id) : undefined);
  }

  heeds(message: RemoteMessage): boolean {
    return !this.#membership || isHeeded(this.#membership, message);
  }

  learn(from: PeerId, roster: Roster): void {
    if (this.#learned.get(from) === roster) return;
    this.#learned.set(from, roster);
    this.#admission.learn(roster);
  }

  evict(isEvicted: (id: PeerId) => boolean): void {
    for (const id of this.#wanted) if (isEvicted(id)) this.#wanted.delete(id);
    for (const [id, link] of this.#outgoing) if (isEvicted(id)) this.#close(link);
    for (const link of this.#incoming) if (isEvicted(link.sender.id)) link.sender.#close(link);
  }

  /** Tells the roles of the links as they are by then. */
  report(): void {
    if (this.#isReportDue) return;
    this.#isReportDue = true;
    this.#clock.defer(() => {
      this.#isReportDue = false;
      const links = [...this.#outgoing].map(([id, { version, roundTripMs }]) =>
        roundTripMs > 0 ? { id, version, roundTripMs } : { id, version },
      );
      this.events.changed(links.sort((a, b) => a.id - b.id));
    });
  }

  #receive(message: Inbox['links']): void {
    if (message.type === 'upgraded') {
      this.#admission.requireFeatureLevel(message.featureLevel);
      return;
    }
    if (message.type === 'reconfigured') {
      const evict = (): void => this.#admission.setMembership(message.membership);
      const graceMs = removalGraceMs(this.#host.tuning.commitIntervalMs);
      if (this.#membership) this.#clock.setTimeout(evict, graceMs);
      else evict();
      this.#membership = message.membership;
    }
    const { members } = message.type === 'meet' ? message : message.membership;
    for (const { id } of members) this.#connect(id);
  }

  #connect(id: PeerId): void {
    if (id === this.id) return;
    this.#wanted.add(id);
    this.linkTo(id);
  }

  #dial(id: PeerId): Link | undefined {
    const receiver = this.#dialler.reach(this.id, id);
    const answer = receiver ? receiver.#answer(this.#admission.hello(id)) : undefined;
    const isForeign = this.#isFirstRelease && answer?.hello.version !== FIRST_FEATURE_LEVEL;
    if (!receiver || !answer || isForeign || !this.#admission.accepts(answer, id)) {
      this.#redialLater();
      return undefined;
    }
    const version = this.#isFirstRelease ? FIRST_FEATURE_LEVEL : linkVersionOf(answer);
    const link = { sender: this, receiver, version, isOpen: true, roundTripMs: 0 };
    this.#outgoing.set(id, link);
    receiver.#incoming.add(link);
    this.#dialler.opened(link);
    this.report();
    return link;
  }

  #answer(hello: Hello): Answer {
    if (this.#isFirstRelease && hello.version !== FIRST_FEATURE_LEVEL) {
      const { clusterId } = this.#host.identity;
      return { hello: { version: FIRST_FEATURE_LEVEL, clusterId }, refusal: 'stranger' };
    }
    const answer = this.#admission.answer(hello);
    if (answer.refusal) return answer;
    if (!this.#outgoing.has(hello.id)) this.#clock.defer(() => this.#connect(hello.id));
    return this.#isFirstRelease ? { hello: answer.hello } : answer;
  }

  #close(link: Link): void {
    link.isOpen = false;
    link.receiver.#incoming.delete(link);
    this.#outgoing.delete(link.receiver.id);
    this.#redialLater();
    this.report();
  }

  #redialLater(): void {
    this.#redialTimer ??= this.#clock.setTimeout(() => {
      this.#redialTimer = undefined;
      for (const id of this.#wanted) this.linkTo(id);
    }, REDIAL_MS);
  }
}
