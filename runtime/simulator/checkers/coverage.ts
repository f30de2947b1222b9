/** Counts the rare paths that a run took, so that a pass says what was really tried. */
import { MAX_BATCH_BYTES } from '../../../actors/gateway/gateway.ts';
import { isBacklogged } from '../../../machines/paxos/acceptor/durability.ts';
import type { PeerId } from '../../../machines/paxos/membership.ts';
import type { Elected, Envelope, OpenLink } from '../../../machines/paxos/messages.ts';
import type { SimulatedPeer } from '../world/peer.ts';
import type { Observer } from '../world/world.ts';

/** Either outlasts the shortest election timeout. */
const SLOW_SYNC_MS = 500;
const isFar = ({ roundTripMs = 0 }: OpenLink): boolean => roundTripMs >= 400;

export const MARKS = [
  'elections',
  'contested elections',
  'resignations',
  'rejected ballots',
  'paged promises',
  'replays',
  'no-ops',
  'void batches',
  'catch-ups',
  'trims',
  'snapshots',
  'failed downloads',
  'periodic snapshots',
  'restarts',
  'torn tails',
  'disk failures',
  'refused batches',
  'answered requests',
  'failed requests',
  'unknown outcomes',
  'joins',
  'promotions',
  'removals',
  'replacements',
  'recovered changes',
  'refused changes',
  'unknown changes',
  'handovers',
  'handovers at a stop',
  'writes amid faults',
  'hung leaders replaced',
  'elections on slow disks',
  'elections among far peers',
  'narrow links filled',
  'long commands',
  'full batches',
  'busy leaders',
  'congested stores',
  'backlogged acceptors',
  'overloaded gateways',
  'wiped peers refused',
  'wiped peers replaced',
  'rolled-back peers caught up',
  'contradicted peers',
  'upgraded peers',
  'peers taken back',
  'mixed links',
  'levels raised amid faults',
  'envelopes',
  'forgotten envelopes',
  'transactions',
  'watched events',
  'expired leases',
  'timers',
  'timers across leaders',
  'timers amid wrong clocks',
  'effects',
  'repeated effects',
  'aborted effects',
  'events between instances',
  'notifications',
  'versions switched amid faults',
] as const;

export type Mark = (typeof MARKS)[number];
export type Counts = Record<Mark, number>;

export function noCounts(): Counts {
  return Object.fromEntries(MARKS.map((mark) => [mark, 0])) as Counts;
}

export class Coverage implements Observer<SimulatedPeer> {
  readonly counts = noCounts();
  readonly #trimmed = new Map<PeerId, number>();
  readonly #batchSlots = new Set<number>();

  started({ id, running }: SimulatedPeer): void {
    if (this.#trimmed.has(id)) this.counts.restarts++;
    else this.#trimmed.set(id, 0);
    if (running?.droppedTailBytes) this.counts['torn tails']++;
  }

  expelled({ hasLostState }: SimulatedPeer): void {
    if (hasLostState) this.counts['wiped peers refused']++;
  }

  received(peer: SimulatedPeer, { address, message }: Envelope): void {
    const { id } = peer;
    const { counts } = this;
    switch (message.type) {
      case 'elected':
        this.#onElected(message);
        if (peer.snapshot('prepareLoop').context.links.some(isFar))
          counts['elections among far peers']++;
        if (peer.disk.syncLatencyMs > SLOW_SYNC_MS) counts['elections on slow disks']++;
        break;
      case 'accept':
        if (isBacklogged(peer.snapshot('acceptor').context)) counts['backlogged acceptors']++;
        break;
      case 'propose':
        if (message.value.kind === 'batch' && message.value.commands.length >= MAX_BATCH_BYTES) {
          counts['full batches']++;
        }
        break;
      case 'refused':
        counts['refused batches']++;
        if (message.reason === 'busy') counts['busy leaders']++;
        break;
      case 'congestion':
        if (message.congested) counts['congested stores']++;
        break;
      case 'linked':
        if (address === 'gateway' && message.links.some(({ version }) => version < peer.release)) {
          counts['mixed links']++;
        }
        break;
      case 'promise':
        if (message.more) counts['paged promises']++;
        break;
      case 'execute':
        if (message.instance.value.kind === 'batch') this.#batchSlots.add(message.instance.index);
        break;
      case 'apply':
        if (message.value.kind === 'noop' && this.#batchSlots.has(message.index)) {
          counts['void batches']++;
        }
        break;
      case 'position':
        if (message.trimmed > (this.#trimmed.get(id) ?? 0)) counts.trims++;
        this.#trimmed.set(id, message.trimmed);
        break;
      default: {
        const mark = BY_MESSAGE[message.type];
        if (mark) counts[mark]++;
      }
    }
  }

  #onElected({ instances, lastCommitted }: Elected): void {
    const lastIndex = instances.at(-1)?.index ?? lastCommitted;
    this.counts.elections++;
    this.counts.replays += instances.length;
    this.counts['no-ops'] += lastIndex - lastCommitted - instances.length;
  }
}

const BY_MESSAGE: Partial<Record<Envelope['message']['type'], Mark>> = {
  archived: 'periodic snapshots',
  contested: 'contested elections',
  resign: 'resignations',
  reject: 'rejected ballots',
  learn: 'catch-ups',
  install: 'snapshots',
  downloadFailed: 'failed downloads',
};
