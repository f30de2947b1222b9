/** Takes a list of steps again, and gives them as text and as a trace for the inspector. */
import type { Address, Envelope, Message } from '../../machines/paxos/messages.ts';
import { CHART_NAMES } from '../../machines/paxos/roles.ts';
import { summariseContext, summariseMessage } from '../trace/summary.ts';
import { type Move, TRACE_VERSION, type Trace, type TraceEvent } from '../trace/trace.ts';
import { type Bounds, idOf } from './bounds.ts';
import { Cluster, type Edge } from './cluster.ts';
import { follow, type Walk } from './explore.ts';
import { numberOf } from './interning.ts';
import type { PeerState } from './peer.ts';
import { subject as own, type Subject } from './subject.ts';
import { showEffects } from './wording.ts';

/** All that is needed to take the steps again, even after the configuration has changed. */
export interface Script {
  readonly title: string;
  readonly bounds: Bounds;
  /** The name of the bug that was put into the charts, if any. */
  readonly bug?: string;
  readonly steps: readonly string[];
}

export interface Replay {
  readonly text: string;
  readonly trace: Trace & { readonly script: Script };
}

export function replay(subject: Subject, script: Script): Replay {
  const cluster = new Cluster(subject, script.bounds);
  let walk: Walk | undefined;
  while (!walk) walk = follow(cluster, script.steps);

  const peers = Array.from({ length: cluster.size }, (_, id) => id);
  const first = cluster.first();
  const events: { event: TraceEvent; moves: Move[] }[] = peers.map((peer) => ({
    event: { kind: 'start', peer },
    moves: movesOf(cluster.peerAt(first, peer)),
  }));
  const lines = [script.title];
  const delivered = walk.steps.map(({ edge }) =>
    edge?.input.kind === 'receive' ? numberOf(edge.input.envelope) : undefined,
  );
  const { steps: taken, violation: broken } = walk;
  /** The page draws a message as it arrives, but one may do its harm merely by being sent. */
  const isUnseen = (envelope: Envelope, place: number): boolean => {
    if (delivered.includes(numberOf(envelope), place + 1)) return false;
    if (!broken || place < taken.length - 1) return true;
    // The page opens at the end, so nothing else may follow the step that offends.
    const isSecondValue = broken.invariant === 'one value per ballot and slot';
    return isSecondValue && envelope.message.type === 'accept';
  };
  taken.forEach(({ description, edge }, place) => {
    lines.push(`${String(place + 1).padStart(3)}. ${description}`);
    if (!edge) {
      events.push({
        event: { kind: 'fault', fault: 'loss', peers, detail: description },
        moves: [],
      });
      return;
    }
    const { peer, facts, sent } = cluster.retrace(edge);
    const effects = showEffects(facts, sent);
    if (effects) lines.push(`       ${effects}`);
    const event = eventOf(edge, inNumbers(description));
    if (edge.input.kind === 'crash') {
      events.push({ event, moves: [] });
      events.push({ event: { kind: 'start', peer: peer.self }, moves: movesOf(peer) });
    } else events.push({ event, moves: movesOf(peer, edge.from.state) });
    for (const { to, address, message } of sent.filter((it) => isUnseen(it, place))) {
      const transit = { from: peer.self, to, address, message: summariseMessage(message) };
      events.push({ event: { kind: 'drop', reason: 'it never arrives', ...transit }, moves: [] });
    }
  });

  lines.push(broken ? `Broken: ${broken.invariant} (${broken.message})` : 'Nothing is broken.');
  const violation = broken && { invariant: broken.invariant, detail: inNumbers(broken.message) };
  const steps = events.map((step, timeMs) => ({ timeMs, ...step }));
  return {
    text: lines.join('\n'),
    trace: {
      version: TRACE_VERSION,
      title: script.title,
      peers,
      steps,
      isEdited: subject !== own,
      violation,
      script,
    },
  };
}

/** Bounds and steps name peers by letters, and the inspector by numbers. */
export function inNumbers(text: string): string {
  const member = (letter: string): string =>
    idOf(letter) < 0 ? `${idOf(letter.toUpperCase())}(learner)` : `${idOf(letter)}`;
  return text
    .replace(/(?<=\d\.)[A-D]\b/g, member)
    .replace(/\b[A-D]\b/g, (letter) => `peer ${idOf(letter)}`)
    .replace(/\b(?=[a-d]*[A-D])[A-Da-d]{2,4}\b/g, (all) => `members ${[...all].map(member)}`);
}

function movesOf({ self, roles }: PeerState, before?: PeerState): Move[] {
  return CHART_NAMES.flatMap((role) => {
    const state = roles[role];
    if (!state || state === before?.roles[role]) return [];
    const { value, context } = state.snapshot;
    return { peer: self, role, state: value, context: summariseContext(role, context) };
  });
}

function eventOf({ from: { state }, input }: Edge, description: string): TraceEvent {
  const peer = state.self;
  const deliver = (address: Address, message: Message): TraceEvent => {
    const from = 'from' in message ? message.from : peer;
    return { kind: 'deliver', from, to: peer, address, message: summariseMessage(message) };
  };
  const { source = peer, checkpoint } = state.download ?? {};
  switch (input.kind) {
    case 'receive':
    case 'dequeue':
      return deliver(input.envelope.address, input.envelope.message);
    case 'timer':
      return { kind: 'timer', peer, name: input.timer };
    case 'request':
    case 'operate': {
      const request = 100 * peer + (input.kind === 'operate' ? 50 : 0) + input.number;
      return { kind: 'call', peer, request, text: inNumbers(input.request) };
    }
    case 'launch':
    case 'repeat':
      return { kind: 'timer', peer, name: `gateway: ${description}` };
    case 'sync':
      return deliver('acceptor', { type: 'synced' });
    case 'save':
      return deliver('executor', { type: 'saved', lastExecuted: state.saving?.lastExecuted ?? 0 });
    case 'capture':
      return {
        kind: 'deliver',
        from: source,
        to: peer,
        address: 'snapshots',
        message: { type: 'chunk' },
      };
    case 'download':
      return deliver(
        'executor',
        input.succeeds && checkpoint
          ? { type: 'downloaded', checkpoint }
          : { type: 'downloadFailed' },
      );
    case 'crash':
      return { kind: 'fault', fault: 'crash', peers: [peer], detail: description };
  }
}
