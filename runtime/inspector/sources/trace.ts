/** A trace as the steps that the page shows, one for one. */
import { isHigher, isStale } from '../../../machines/paxos/acceptor/handlers.ts';
import { seatOf } from '../../../machines/paxos/membership.ts';
import { CHART_NAMES, charts } from '../../../machines/paxos/roles.ts';
import { transitionsOf } from '../../trace/chart-outline.ts';
import type { ChartTrace } from '../../trace/chart-trace.ts';
import type { Trace, TraceEvent, Move as TraceMove, TraceStep } from '../../trace/trace.ts';
import { rankOf } from '../view/overview.ts';
import { activePaths } from '../view/states.ts';
import type { Facts, Happening, Link, Move, Step } from '../view/wire.ts';
import type { Source } from './source.ts';

const FATAL_FAULTS = ['crash', 'power cut', 'stop'];

const TRANSITIONS = new Map(
  CHART_NAMES.map((role) => [role, [...transitionsOf(charts[role]).values()]]),
);

export function traceSource(trace: Trace | ChartTrace): Source {
  const { title, violation } = trace;
  if ('charts' in trace) {
    const run = { charts: trace.charts, steps: trace.steps };
    return { describe: () => ({ mode: 'trace', title, seats: [], violation, run }) };
  }
  const seats = [...new Set(trace.peers.map(seatOf))].sort((a, b) => a - b);
  const reader = new TraceReader(trace.isEdited === true);
  const steps = trace.steps.map((step) => reader.read(step));
  return { describe: () => ({ mode: 'trace', title, seats, violation }), opening: () => steps };
}

class TraceReader {
  /** By peer and role. */
  readonly #latest = new Map<string, TraceMove>();
  #cuts: Link[] = [];
  /** The transitions of other charts cannot be inferred from ours. */
  readonly #isEdited: boolean;

  constructor(isEdited: boolean) {
    this.#isEdited = isEdited;
  }

  read({ timeMs, event, moves: given }: TraceStep): Step {
    const peer = given[0]?.peer ?? subjectOf(event);
    const moves = given.map((move): Move => {
      const { role, state, context } = move;
      const before = event.kind === 'start' ? undefined : this.#latest.get(`${move.peer} ${role}`);
      this.#latest.set(`${move.peer} ${role}`, move);
      return {
        role,
        state,
        context,
        fired: before && !this.#isEdited ? inferFired(event, before, move) : [],
      };
    });
    return {
      timeMs,
      seat: peer === undefined ? undefined : seatOf(peer),
      event: happeningOf(event),
      moves,
      facts: this.#factsOf(event),
      rig: this.#rigOf(event),
    };
  }

  #factsOf(event: TraceEvent): Facts | undefined {
    if (event.kind === 'start') return { isDown: false };
    if (event.kind === 'fault' && FATAL_FAULTS.includes(event.fault)) return { isDown: true };
    if (event.kind !== 'deliver') return undefined;
    const { type, ballot, index, value, commitIntervalMs } = event.message;
    if (type === 'interval') return { commitIntervalMs: Number(commitIntervalMs) };
    // A trace holds no logs, but an Accept at the promised ballot is always stored.
    const acceptor = this.#latest.get(`${event.to} acceptor`);
    if (type !== 'accept' || acceptor?.context.promised !== ballot) return undefined;
    return { slots: [{ index: Number(index), ballot: `${ballot}`, text: shorten(`${value}`) }] };
  }

  #rigOf(event: TraceEvent): Step['rig'] {
    if (event.kind !== 'fault' || !['cut', 'heal'].includes(event.fault)) return undefined;
    const [from = 0, to = 0] = event.peers.map(seatOf);
    this.#cuts = this.#cuts.filter(([a, b]) => a !== from || b !== to);
    if (event.fault === 'cut') this.#cuts.push([from, to]);
    return { cuts: this.#cuts };
  }
}

function subjectOf(event: TraceEvent): number | undefined {
  if (event.kind === 'fault') return event.peers.length === 1 ? event.peers[0] : undefined;
  return 'to' in event ? event.to : event.peer;
}

function happeningOf(event: TraceEvent): Happening {
  switch (event.kind) {
    case 'start':
      return { kind: 'fault', text: `peer ${seatOf(event.peer)} starts` };
    case 'deliver':
    case 'drop': {
      const { kind, address } = event;
      const { type, ...rest } = event.message;
      const fields = {
        ...rest,
        ...(typeof rest.value === 'string' && { value: shorten(rest.value) }),
        ...(event.kind === 'drop' && { dropped: event.reason }),
      };
      return { kind, from: seatOf(event.from), to: seatOf(event.to), address, type, fields };
    }
    case 'timer':
      return { kind: 'timer', name: event.name };
    case 'fault': {
      const peers = event.peers.map(seatOf).join(event.peers.length === 2 ? ' → ' : ', ');
      const text = `${event.fault} ${peers}`.trim();
      return { kind: 'fault', text: event.detail ? `${text}: ${event.detail}` : text };
    }
    default:
      return { kind: 'client', text: `${event.kind} #${event.request}: ${event.text}` };
  }
}

/** A trace spells out each command's fields, and a slot has room for only a word or two. */
function shorten(value: string): string {
  return value
    .replace(/^\[(.*)\]$/, (_, commands) => commands || 'empty')
    .replace(/\{op: (\w+), key: ([^,{}]+)(?:, value: ([^,{}]+))?\}/g, (_, op, key, given) =>
      given ? `${op} ${key}=${given}` : `${op} ${key}`,
    )
    .replace(/\{op: (\w+), /g, '$1 {');
}

/** The acceptor's branches all stay where they are, and differ only in how the ballots compare. */
function ballotGuard(event: TraceEvent, { context }: TraceMove): string | undefined {
  if (event.kind !== 'deliver' || event.message.ballot === undefined) return undefined;
  const lead = rankOf(`${event.message.ballot}`) - rankOf(`${context.promised}`);
  return lead < 0 ? isStale.name : lead > 0 ? isHigher.name : 'else';
}

/** A trace records states but not transitions. This names one only if no other fits. */
function inferFired(event: TraceEvent, before: TraceMove, after: TraceMove): string[] {
  const [was, is] = [['', ...activePaths(before.state)], activePaths(after.state)];
  const possible = (TRANSITIONS.get(after.role) ?? []).filter(
    ({ source, targets }) => was.includes(source) && targets.every((it) => is.includes(it)),
  );
  const type = event.kind === 'deliver' && event.address === after.role && event.message.type;
  const guard = after.role === 'acceptor' ? ballotGuard(event, before) : undefined;
  const triggered = possible.filter((it) => it.event === type && (!guard || it.guard === guard));
  const entering = possible.filter(({ targets }) => targets.some((it) => !was.includes(it)));
  const sure = [triggered, entering].flatMap((fits) => (fits.length === 1 ? fits : []));
  return [...new Set(sure.map(({ id }) => id))];
}
