/** Breadth-first search of every state that a configuration allows. */
import type { Envelope } from '../../machines/paxos/messages.ts';
import type { Bounds } from './bounds.ts';
import { Cluster, type Edge, type Row } from './cluster.ts';
import type { History } from './history.ts';
import { Violation } from './invariants.ts';
import type { Input, PeerState } from './peer.ts';
import { StateTable } from './state-table.ts';
import { showStep } from './step-wording.ts';
import type { Subject } from './subject.ts';

/** One step of the search, and the cluster as it leaves it. */
export interface Scene {
  readonly input: Input;
  readonly before: PeerState;
  readonly after: PeerState;
  readonly sent: readonly Envelope[];
  readonly facts: Edge['facts']['list'];
  readonly peers: readonly PeerState[];
  readonly history: History;
}

export interface Configuration {
  readonly name: string;
  readonly bounds: Bounds;
  /** Things that must happen somewhere in the search, or it has not tested what it is meant to. */
  readonly witnesses: Readonly<Record<string, (scene: Scene) => boolean>>;
}

export interface Exploration {
  readonly states: number;
  readonly depth: number;
  readonly isFinished: boolean;
  readonly unwitnessed: readonly string[];
  /** The steps include the prelude. After it, no shorter way leads to any violation. */
  readonly counterexample?: { readonly violation: Violation; readonly steps: readonly string[] };
}

/** A step for preludes and replays. The search has no need of it. */
export const LOSE_ALL = 'the network loses all that is in flight';

const MAX_STATES = 20_000_000;
const FIRST_AUDIT_AT_STATES = 64;

export function explore(
  subject: Subject,
  configuration: Configuration,
  maxStates = MAX_STATES,
): Exploration {
  const cluster = new Cluster(subject, configuration.bounds);
  const wanted = new Map(Object.entries(configuration.witnesses));
  for (;;) {
    const exploration = search(cluster, configuration.bounds, wanted, maxStates);
    if (exploration) return exploration;
  }
}

/** Gives nothing if an audit fails. */
function search(
  cluster: Cluster,
  { prelude = [] }: Bounds,
  wanted: Map<string, (scene: Scene) => boolean>,
  maxStates: number,
): Exploration | undefined {
  const opening = follow(cluster, prelude);
  if (!opening) return undefined;
  const table = new StateTable(cluster.size + 1);
  let failure = opening.violation && { violation: opening.violation, steps: [] as string[] };
  table.add(opening.row, -1);

  let state = 0;
  const visit = (edge: Edge, next: Row | Violation): void => {
    if (next instanceof Violation) {
      failure ??= { violation: next, steps: [...pathTo(cluster, table, state), describe(edge)] };
      return;
    }
    const isNew = table.add(next, state);
    if (wanted.size > 0 && (isNew || !edge.isTaken)) {
      edge.isTaken = true;
      const scene = sceneOf(cluster, edge, next);
      for (const [name, isWitness] of wanted) if (isWitness(scene)) wanted.delete(name);
    }
  };
  let auditAt = FIRST_AUDIT_AT_STATES;
  for (; state < table.size && table.size <= maxStates && !failure; state++) {
    cluster.expand(table.rowOf(state), visit);
    if (state < auditAt) continue;
    if (!cluster.audit()) return undefined;
    auditAt *= 2;
  }
  if (!cluster.audit()) return undefined;

  let depth = 0;
  for (let last = table.size - 1; last > 0; last = table.parentOf(last)) depth++;
  const steps = opening.steps.map(({ description }) => description);
  return {
    states: table.size,
    depth,
    isFinished: !failure && state === table.size,
    unwitnessed: [...wanted.keys()],
    counterexample: failure && { ...failure, steps: [...steps, ...failure.steps] },
  };
}

function describe({ from, input }: Edge): string {
  return showStep(from.state.self, input);
}

function sceneOf(cluster: Cluster, { from, input, sent, facts }: Edge, row: Row): Scene {
  const peers: PeerState[] = [];
  for (let self = 0; self < cluster.size; self++) peers.push(cluster.peerAt(row, self));
  return {
    input,
    before: from.state,
    after: peers[from.state.self] as PeerState,
    sent: sent.map((letter) => letter.input.envelope),
    facts: facts.list,
    peers,
    history: cluster.historyAt(row),
  };
}

function pathTo(cluster: Cluster, table: StateTable, last: number): string[] {
  const steps: string[] = [];
  for (let state = last; state > 0; state = table.parentOf(state)) {
    const row = table.rowOf(state);
    let step: string | undefined;
    cluster.expand(table.rowOf(table.parentOf(state)), (edge, next) => {
      if (next instanceof Violation || next.some((id, place) => id !== row[place])) return;
      step ??= describe(edge);
    });
    steps.unshift(step as string);
  }
  return steps;
}

export interface Walk {
  readonly steps: readonly { readonly description: string; readonly edge?: Edge }[];
  readonly row: Row;
  /** The last step broke this, and `row` is the state before it. */
  readonly violation?: Violation;
}

/** Takes the steps whose descriptions start as given. Gives nothing if an audit fails. */
export function follow(cluster: Cluster, script: readonly string[]): Walk | undefined {
  const steps: Walk['steps'][number][] = [];
  let row = cluster.first();
  for (const wanted of script) {
    if (wanted === LOSE_ALL) {
      row = cluster.withEmptyNetwork(row);
      steps.push({ description: wanted });
      continue;
    }
    const options: { description: string; edge: Edge; next: Row | Violation }[] = [];
    cluster.expand(row, (edge, next) => {
      options.push({
        description: describe(edge),
        edge,
        next: next instanceof Violation ? next : next.slice(),
      });
    });
    const step = options.find(({ description }) => `${description} `.startsWith(`${wanted} `));
    if (!cluster.audit()) return undefined;
    if (!step) {
      const possible = options.map(({ description }) => `\n  ${description}`).join('');
      throw new Error(
        `step ${steps.length + 1}, "${wanted}", is not possible. These are:${possible}`,
      );
    }
    steps.push(step);
    if (step.next instanceof Violation) return { steps, row, violation: step.next };
    row = step.next;
  }
  return { steps, row };
}
