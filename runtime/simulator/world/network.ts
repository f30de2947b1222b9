/**
 * The links between simulated peers. Each direction is in order, as TCP is, until told otherwise.
 * On a link with limits a message first crosses a VirtualConnection, and then meets the impairments.
 */
import type { Roster } from '../../../actors/host/identity.ts';
import { ID_SPACE } from '../../../machines/paxos/ballot.ts';
import type { PeerId } from '../../../machines/paxos/membership.ts';
import type { Envelope, RemoteMessage } from '../../../machines/paxos/messages.ts';
import { decodeUntrusted, encode } from '../../../transport/codec.ts';
import { toEnvelope } from '../../../transport/envelope.ts';
import { summariseMessage } from '../../trace/summary.ts';
import type { TraceEvent } from '../../trace/trace.ts';
import { VirtualConnection } from './connection.ts';
import type { Link, VirtualLinks } from './links.ts';
import { type LinkLimits, Path } from './path.ts';
import type { SimulatedPeer } from './peer.ts';
import type { Transport } from './process.ts';
import type { Dice } from './random.ts';
import type { World } from './world.ts';

export interface Impairments {
  /** The chances that a message is lost, is repeated, or is held back while others pass it. */
  readonly loss: number;
  readonly duplication: number;
  readonly reordering: number;
  /** The longest that a repeat or a held message is late. */
  readonly strayMs: number;
  /** Added to every message's delay. */
  readonly delayMs: number;
}

const UNIMPAIRED: Impairments = {
  loss: 0,
  duplication: 0,
  reordering: 0,
  strayMs: 500,
  delayMs: 0,
};

export class Network implements Transport {
  /** A message for which this returns true is dropped as it is sent. */
  drops: ((from: PeerId, envelope: Envelope) => boolean) | undefined;
  readonly #world: World<SimulatedPeer>;
  readonly #peers: ReadonlyMap<PeerId, SimulatedPeer>;
  readonly #dice: Dice;
  readonly #cut = new Set<number>();
  readonly #lastArrivalsMs = new Map<number, number>();
  readonly #paths = new Map<number, Path>();
  readonly #connections = new WeakMap<Link, VirtualConnection>();
  #impairments = UNIMPAIRED;

  constructor(world: World<SimulatedPeer>, peers: ReadonlyMap<PeerId, SimulatedPeer>) {
    this.#world = world;
    this.#peers = peers;
    this.#dice = world.dice.fork();
  }

  get impairments(): Impairments {
    return this.#impairments;
  }

  isCut(from: PeerId, to: PeerId): boolean {
    return this.#cut.has(linkOf(from, to));
  }

  limitsOf(from: PeerId, to: PeerId): LinkLimits {
    return this.#path(from, to).limits;
  }

  /** One way only. What is on the link is lost too. */
  cut(from: PeerId, to: PeerId): void {
    if (from === to || this.#cut.has(linkOf(from, to))) return;
    this.#cut.add(linkOf(from, to));
    this.#world.noteFault('cut', [from, to]);
  }

  heal(from: PeerId, to: PeerId): void {
    if (!this.#cut.delete(linkOf(from, to))) return;
    this.#world.noteFault('heal', [from, to]);
  }

  /** Cuts every link between the two sides, both ways. By default the other side is the rest. */
  partition(side: readonly PeerId[], other?: readonly PeerId[]): void {
    for (const far of other ?? [...this.#peers.keys()].filter((id) => !side.includes(id))) {
      for (const near of side) {
        this.cut(near, far);
        this.cut(far, near);
      }
    }
  }

  healAll(): void {
    for (const link of this.#cut) this.heal(Math.floor(link / ID_SPACE), link % ID_SPACE);
  }

  /** What is left out is not impaired. */
  setImpairments(impairments: Partial<Impairments>): void {
    this.#impairments = { ...UNIMPAIRED, ...impairments };
    this.#world.noteFault('weather', [], JSON.stringify(impairments));
  }

  /** Both ways. What is left out is as in the cluster's options. */
  limit(one: PeerId, other: PeerId, limits: Partial<LinkLimits>): void {
    for (const path of [this.#path(one, other), this.#path(other, one)]) {
      path.limits = { ...this.#world.options, ...limits };
    }
    this.#world.noteFault('limit', [one, other], JSON.stringify(limits));
  }

  /** What has been sent one way while the link had limits. */
  carriedBytes(from: PeerId, to: PeerId): number {
    return this.#path(from, to).carriedBytes;
  }

  reach(from: PeerId, to: PeerId): VirtualLinks | undefined {
    const process = this.#peers.get(to)?.process;
    if (this.isCut(from, to) || this.isCut(to, from)) return undefined;
    return process?.threadOf('links').isPaused ? undefined : process?.running?.links;
  }

  opened(link: Link): void {
    this.#connectionOf(link);
  }

  transmit(from: PeerId, envelope: Envelope): void {
    const { to, message } = envelope;
    const link = this.#peers.get(from)?.running?.links.linkTo(to);
    if (this.isCut(from, to)) this.#noteDrop(from, envelope, 'cut');
    else if (this.drops?.(from, envelope)) this.#noteDrop(from, envelope, 'lost');
    else if (!link) this.#noteDrop(from, envelope, 'down');
    else {
      const connection = this.#connectionOf(link);
      if (connection) connection.send(message as RemoteMessage);
      else this.#expose(link, envelope, encode(message));
    }
  }

  #path(from: PeerId, to: PeerId): Path {
    const path = this.#paths.get(linkOf(from, to)) ?? new Path(this.#world.options);
    this.#paths.set(linkOf(from, to), path);
    return path;
  }

  /** A link has one from the moment that its path has limits. */
  #connectionOf(link: Link): VirtualConnection | undefined {
    const [from, to] = [link.sender.id, link.receiver.id];
    const known = this.#connections.get(link);
    if (known || !this.#path(from, to).isLimited) return known;
    const [sender, receiver] = [from, to].map((id) => this.#peers.get(id)?.process);
    if (!sender || !receiver) return undefined;
    const connection = new VirtualConnection({
      scheduler: this.#world.scheduler,
      version: link.version,
      sender,
      receiver,
      out: this.#path(from, to),
      back: this.#path(to, from),
      isOpen: () => link.isOpen,
      measured: (roundTripMs) => {
        link.roundTripMs = roundTripMs;
        link.sender.report();
      },
      carried: (bytes) => {
        const envelope = this.#decode(from, to, bytes);
        if (envelope) this.#expose(link, envelope, bytes);
      },
    });
    this.#connections.set(link, connection);
    return connection;
  }

  /** Exposes a message to the impairments. */
  #expose(carrier: Link, envelope: Envelope, bytes: Uint8Array): void {
    const { id: from, roster } = carrier.sender;
    const dice = this.#dice;
    const link = linkOf(from, envelope.to);
    const { loss, duplication, reordering, strayMs, delayMs } = this.#impairments;
    const { scheduler, options } = this.#world;
    if (dice.chance(loss)) {
      this.#noteDrop(from, envelope, 'lost');
      return;
    }
    const arrive = (): void => this.#arrive(carrier, roster, bytes);
    const earliestMs = scheduler.nowMs + delayMs + options.latencyMs * dice.between(0.5, 1.5);
    const inOrderMs = Math.max(earliestMs, this.#lastArrivalsMs.get(link) ?? 0);
    this.#lastArrivalsMs.set(link, inOrderMs);
    scheduler.at(inOrderMs + (dice.chance(reordering) ? this.#stray(strayMs) : 0), arrive);
    // A gateway sends each Propose once, and no link sends anything again by itself.
    if (envelope.message.type !== 'propose' && dice.chance(duplication)) {
      scheduler.at(inOrderMs + (dice.chance(0.5) ? 0 : this.#stray(strayMs)), arrive);
    }
  }

  #stray(mostMs: number): number {
    return this.#dice.chance(0.2) ? this.#dice.between(0, mostMs) : this.#dice.skewed(mostMs / 10);
  }

  #decode(from: PeerId, to: PeerId, bytes: Uint8Array): Envelope | undefined {
    try {
      return toEnvelope(decodeUntrusted(bytes), from, to);
    } catch (error) {
      this.#world.violate('messages are well formed', `from ${from} to ${to}: ${error}`);
      return undefined;
    }
  }

  /** A stray may outlive a restart, which is harsher than TCP, but never reaches a new disk. */
  #arrive({ sender, receiver }: Link, roster: Roster, bytes: Uint8Array): void {
    const [from, to] = [sender.id, receiver.id];
    const envelope = this.#decode(from, to, bytes);
    if (!envelope) return;
    const process = this.#peers.get(to)?.process;
    const links = process?.running?.links;
    if (this.isCut(from, to)) this.#noteDrop(from, envelope, 'cut');
    else if (!process || links?.incarnation !== receiver.incarnation)
      this.#noteDrop(from, envelope, 'down');
    else if (!links.heeds(envelope.message as RemoteMessage))
      this.#noteDrop(from, envelope, 'removed');
    else {
      const thread = process.threadOf('links');
      thread.at(0, () => {
        this.#world.note(() => ({ kind: 'deliver', ...transit(from, envelope) }));
        links.learn(from, roster);
        thread.router.admit(envelope);
      });
    }
  }

  #noteDrop(from: PeerId, envelope: Envelope, reason: string): void {
    this.#world.note(() => ({ kind: 'drop', reason, ...transit(from, envelope) }));
  }
}

function linkOf(from: PeerId, to: PeerId): number {
  return from * ID_SPACE + to;
}

function transit(
  from: PeerId,
  { to, address, message }: Envelope,
): Omit<Extract<TraceEvent, { kind: 'deliver' }>, 'kind'> {
  return { from, to, address, message: summariseMessage(message) };
}
