/** The links between simulated peers. Each direction is in order, as TCP is, until told otherwise. */
import { ID_SPACE } from '../../../machines/paxos/ballot.ts';
import type { PeerId } from '../../../machines/paxos/membership.ts';
import type { Envelope, RemoteMessage } from '../../../machines/paxos/messages.ts';
import { decodeUntrusted, encode } from '../../../transport/codec.ts';
import { toEnvelope } from '../../../transport/envelope.ts';
import { summariseMessage } from '../../trace/summary.ts';
import type { TraceEvent } from '../../trace/trace.ts';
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

  transmit(from: PeerId, envelope: Envelope): void {
    const dice = this.#dice;
    const link = linkOf(from, envelope.to);
    const { loss, duplication, reordering, strayMs, delayMs } = this.#weather;
    const { scheduler, options } = this.#world;
    if (this.#cut.has(link)) {
      this.#noteDrop(from, envelope, 'cut');
    } else if (this.drops?.(from, envelope) || dice.chance(loss)) {
      this.#noteDrop(from, envelope, 'lost');
    } else {
      const bytes = encode(envelope.message);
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
  }

  #stray(mostMs: number): number {
    return this.#dice.chance(0.2) ? this.#dice.between(0, mostMs) : this.#dice.skewed(mostMs / 10);
  }

  #arrive(from: PeerId, to: PeerId, bytes: Uint8Array): void {
    let envelope: Envelope;
    try {
      envelope = toEnvelope(decodeUntrusted(bytes), from, to);
    } catch (error) {
      this.#world.violate('messages are well formed', `from ${from} to ${to}: ${error}`);
      return;
    }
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
