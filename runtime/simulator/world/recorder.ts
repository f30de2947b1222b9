/** Writes down a simulated run as the steps of a trace. */
import type { PeerId } from '../../../machines/paxos/membership.ts';
import { CHART_NAMES } from '../../../machines/paxos/roles.ts';
import { summariseContext } from '../../trace/summary.ts';
import type { Move, TraceEvent, TraceStep } from '../../trace/trace.ts';
import type { SimulatedPeer } from './peer.ts';
import type { Observer, World } from './world.ts';

export class Recorder implements Observer<SimulatedPeer> {
  readonly steps: (TraceStep & { moves: Move[] })[] = [];
  readonly #world: World<SimulatedPeer>;
  /** Each role's last move, as JSON. */
  readonly #shown = new Map<PeerId, Record<string, string>>();
  /**
   * The moves of each peer's latest step that can make a role move. A message may cross threads,
   * unrecorded, while other peers take steps.
   */
  readonly #causes = new Map<PeerId, Move[]>();

  constructor(world: World<SimulatedPeer>) {
    this.#world = world;
  }

  started({ id }: SimulatedPeer): void {
    this.#shown.set(id, {});
  }

  noted(describe: () => TraceEvent): void {
    const event = describe();
    const timeMs = Math.round(this.#world.scheduler.nowMs * 1000) / 1000;
    const moves: Move[] = [];
    this.steps.push({ timeMs, event, moves });
    if (event.kind === 'deliver') this.#causes.set(event.to, moves);
    else if ('peer' in event && event.kind !== 'reply') this.#causes.set(event.peer, moves);
  }

  /** Roles that share a thread answer each other within the step, so several may move at once. */
  stepped(peer: SimulatedPeer | undefined): void {
    const shown = peer?.running && this.#shown.get(peer.id);
    if (!shown) return;
    for (const role of CHART_NAMES) {
      const { value, context } = peer.snapshot(role);
      const move = { peer: peer.id, role, state: value, context: summariseContext(role, context) };
      const json = JSON.stringify(move);
      if (json !== shown[role]) this.#causes.get(peer.id)?.push(move);
      shown[role] = json;
    }
  }
}
