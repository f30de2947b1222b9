/**
 * The links between simulated peers. Each direction is in order, as TCP is, until told otherwise.
 * On a link with limits a message first crosses a VirtualConnection, and then meets the weather.
 */
import { ID_SPACE } from '../../../machines/paxos/ballot.ts';
import type { PeerId } from '../../../machines/paxos/membership.ts';
import type { Envelope, RemoteMessage } from '../../../machines/paxos/messages.ts';
import { decodeUntrusted, encode } from '../../../transport/codec.ts';
import { toEnvelope } from '../../../transport/envelope.ts';
import { summariseMessage } from '../../trace/summary.ts';
import type { TraceEvent } from '../../trace/trace.ts';
import { VirtualConnection } from './connection.ts';
import { type LinkLimits, Path } from './path.ts';
import type { SimulatedPeer } from './peer.ts';
import type { Dice } from './random.ts';
import type { World } from './world.ts';

export interface Weather {
  /** The chances that a message is lost, is repeated, or is held back while others pass it. */
  readonly loss: number;
  readonly duplication: number;
  readonly reordering: number;
  /** The longest that a repeat or a held message is late. */
  readonly strayMs: number;
  /** Added to every message's delay. */
  readonly delayMs: number;
}

const CALM: Weather = { loss: 0, duplication: 0, reordering: 0, strayMs: 500, delayMs: 0 };

export class Network {
  /** A message for which this returns true is dropped as it is sent. */
  drops: ((from: PeerId, envelope: Envelope) => boolean) | undefined;
  readonly #world: World<SimulatedPeer>;
  readonly #peers: ReadonlyMap<PeerId, SimulatedPeer>;
  readonly #dice: Dice;
  readonly #cut = new Set<number>();
  readonly #lastArrivalsMs = new Map<number, number>();
  readonly #paths = new Map<number, Path>();
  readonly #connections = new Map<number, VirtualConnection>();
  #weather = CALM;

  constructor(world: World<SimulatedPeer>, peers: ReadonlyMap<PeerId, SimulatedPeer>) {
    this.#world = world;
    this.#peers = peers;
    this.#dice = world.dice.fork();
  }

  /** One way only. What is on the link is lost too. */
  cut(from: PeerId, to: PeerId): void {
    if (from === to || this.#cut.has(linkOf(from, to))) return;
    this.#cut.add(linkOf(from, to));
    this.#world.note(() => ({ kind: 'fault', fault: 'cut', peers: [from, to] }));
  }

  heal(from: PeerId, to: PeerId): void {
    if (!this.#cut.delete(linkOf(from, to))) return;
    this.#world.note(() => ({ kind: 'fault', fault: 'heal', peers: [from, to] }));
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

  /** What is left out is calm. */
  setWeather(weather: Partial<Weather>): void {
    this.#weather = { ...CALM, ...weather };
    const detail = JSON.stringify(weather);
    this.#world.note(() => ({ kind: 'fault', fault: 'weather', peers: [], detail }));
  }

  /** Both ways. What is left out is as in the cluster's options. */
  limit(one: PeerId, other: PeerId, limits: Partial<LinkLimits>): void {
    for (const path of [this.#path(one, other), this.#path(other, one)]) {
      path.limits = { ...this.#world.options, ...limits };
    }
    const detail = JSON.stringify(limits);
    this.#world.note(() => ({ kind: 'fault', fault: 'limit', peers: [one, other], detail }));
  }

  /** What has been sent one way while the link had limits. */
  carriedBytes(from: PeerId, to: PeerId): number {
    return this.#path(from, to).carriedBytes;
  }

  transmit(from: PeerId, envelope: Envelope): void {
    const { to, message } = envelope;
    const link = linkOf(from, to);
    if (this.#cut.has(link)) {
      this.#noteDrop(from, envelope, 'cut');
    } else if (this.drops?.(from, envelope)) {
      this.#noteDrop(from, envelope, 'lost');
    } else if (this.#connections.has(link) || this.#path(from, to).isLimited) {
      const connection = this.#connect(from, to);
      if (connection) connection.send(message as RemoteMessage);
      else this.#noteDrop(from, envelope, 'down');
    } else {
      this.#expose(from, envelope, encode(message));
    }
  }

  #path(from: PeerId, to: PeerId): Path {
    const path = this.#paths.get(linkOf(from, to)) ?? new Path(this.#world.options);
    this.#paths.set(linkOf(from, to), path);
    return path;
  }

  /** A connection lasts as long as the processes at both its ends. */
  #connect(from: PeerId, to: PeerId): VirtualConnection | undefined {
    const known = this.#connections.get(linkOf(from, to));
    if (known?.isOpen) return known;
    const processOf = (id: PeerId) => this.#peers.get(id)?.process;
    const [sender, receiver] = [processOf(from), processOf(to)];
    if (!sender || !receiver?.running) return undefined;
    const connection = new VirtualConnection({
      scheduler: this.#world.scheduler,
      version: this.#world.options.featureLevel,
      sender,
      receiver,
      out: this.#path(from, to),
      back: this.#path(to, from),
      isOpen: () => processOf(from) === sender && processOf(to) === receiver,
      measured: (roundTripMs) => sender.noteRoundTrip(to, roundTripMs),
      carried: (bytes) => {
        const envelope = this.#decode(from, to, bytes);
        if (envelope) this.#expose(from, envelope, bytes);
      },
    });
    this.#connections.set(linkOf(from, to), connection);
    return connection;
  }

  /** Exposes a message to the weather. */
  #expose(from: PeerId, envelope: Envelope, bytes: Uint8Array): void {
    const dice = this.#dice;
    const link = linkOf(from, envelope.to);
    const { loss, duplication, reordering, strayMs, delayMs } = this.#weather;
    const { scheduler, options } = this.#world;
    if (dice.chance(loss)) {
      this.#noteDrop(from, envelope, 'lost');
      return;
    }
    const arrive = (): void => this.#arrive(from, envelope.to, bytes);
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

  #arrive(from: PeerId, to: PeerId, bytes: Uint8Array): void {
    const envelope = this.#decode(from, to, bytes);
    if (!envelope) return;
    const process = this.#peers.get(to)?.process;
    if (this.#cut.has(linkOf(from, to))) this.#noteDrop(from, envelope, 'cut');
    else if (!process?.running) this.#noteDrop(from, envelope, 'down');
    else if (!process.heeds(envelope.message as RemoteMessage))
      this.#noteDrop(from, envelope, 'removed');
    else {
      const thread = process.threadOf('links');
      thread.at(0, () => {
        this.#world.note(() => ({ kind: 'deliver', ...transit(from, envelope) }));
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
