/** Searches every state of the cluster that a configuration allows. */
import { OperatorError } from '../../actors/host/operator-error.ts';
import type { Envelope } from '../../machines/paxos/messages.ts';
import type { Bounds } from './bounds.ts';
import { Cluster, type Edge } from './cluster.ts';
import type { History } from './history.ts';
import { Violation } from './invariants.ts';
import type { Input, PeerState } from './peer.ts';
import { type Ending, type Limits, type Progress, Search } from './search.ts';
import type { Row } from './state-table.ts';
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

export interface Exploration extends Progress {
  readonly ending: Exclude<Ending, 'abandoned'>;
  readonly unwitnessed: readonly string[];
  /** The steps include the prelude. After it, no shorter way leads to any violation. */
  readonly counterexample?: { readonly violation: Violation; readonly steps: readonly string[] };
}

/** A step for preludes and replays. The search has no need of it. */
export const LOSE_ALL = 'the network loses all that is in flight';

const FIRST_AUDIT_AT_STATES = 64;

export async function explore(
  subject: Subject,
  { bounds, witnesses }: Configuration,
  limits: Limits = {},
): Promise<Exploration> {
  const cluster = new Cluster(subject, bounds);
  const wanted = new Map(Object.entries(witnesses));
  const onMove = (edge: Edge, next: Row, isNew: boolean): void => {
    if (wanted.size === 0 || (edge.isTaken && !isNew)) return;
    edge.isTaken = true;
    const scene = sceneOf(cluster, edge, next);
    for (const [name, isWitness] of wanted) if (isWitness(scene)) wanted.delete(name);
  };
  // An audit that fails makes every row void, and the search starts again.
  for (;;) {
    const opening = follow(cluster, bounds.prelude ?? []);
    if (!opening) continue;
    let auditAt = FIRST_AUDIT_AT_STATES;
    const shouldAbandon = (expanded: number): boolean => {
      if (expanded < auditAt) return false;
      auditAt *= 2;
      return !cluster.audit();
    };
    const search = new Search<Edge, Violation>(
      { first: opening.row, expand: (row, visit) => cluster.expand(row, visit) },
      { ...limits, onMove, shouldAbandon },
    );
    const ending = opening.violation ? 'fault' : await search.run();
    if (ending === 'abandoned' || !cluster.audit()) continue;
    const { fault: violation = opening.violation, moves = [] } = search.counterexample ?? {};
    const steps = [...opening.steps.map(({ description }) => description), ...moves.map(describe)];
    return {
      ...search.progress,
      ending,
      unwitnessed: [...wanted.keys()],
      counterexample: violation && { violation, steps },
    };
  }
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
    sent: sent.map((packet) => packet.input.envelope),
    facts: facts.list,
    peers,
    history: cluster.historyAt(row),
  };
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
      throw new OperatorError(
        `step ${steps.length + 1}, "${wanted}", is not possible. These are:${possible}`,
      );
    }
    steps.push(step);
    if (step.next instanceof Violation) return { steps, row, violation: step.next };
    row = step.next;
  }
  return { steps, row };
}
