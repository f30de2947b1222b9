/** Messages and the roles' contexts as flat, short, JSON-safe records for people to read. */
import type { ContextFrom } from 'xstate';
import { formatBallot } from '../../machines/paxos/ballot.ts';
import type { AcceptorRecord, Checkpoint } from '../../machines/paxos/durable.ts';
import type { Instance, Value } from '../../machines/paxos/instance.ts';
import { assess } from '../../machines/paxos/liveness/assessment.ts';
import type { Member, Membership } from '../../machines/paxos/membership.ts';
import type { Message, PeerProgress } from '../../machines/paxos/messages.ts';
import type { ChartName, charts } from '../../machines/paxos/roles.ts';
import { decodeSequence } from '../../transport/codec.ts';

/** Its strings may quote users' data, so a page must show them as text. */
export type Summary = Readonly<Record<string, string | number | boolean>>;
export type MessageSummary = Summary & { readonly type: string };
export type ContextOf<Name extends ChartName> = ContextFrom<(typeof charts)[Name]>;

const MAX_ITEMS = 4;
const MAX_TEXT_LENGTH = 24;
const MAX_DEPTH = 4;

const CONTEXTS: { readonly [Name in ChartName]: (context: ContextOf<Name>) => Summary } = {
  prepareLoop: ({ ballot, highestSeen, leader, promises, defeats }) => ({
    ballot: formatBallot(ballot),
    highestSeen: formatBallot(highestSeen),
    leader: formatBallot(leader),
    promises: promises.join(','),
    defeats,
  }),
  proposer: ({ ballot, lastCommitted, lastIndex, inFlight, reads }) => ({
    ballot: formatBallot(ballot),
    lastCommitted,
    lastIndex,
    inFlight: inFlight.length,
    reads: reads.length,
  }),
  acceptor: ({ promised, log, globalLastExecuted }) => ({
    promised: formatBallot(promised),
    trimmed: log.trimmed,
    globalLastExecuted,
    lastExecuted: log.lastExecuted,
    lastCommitted: log.lastCommitted,
    lastIndex: log.lastIndex,
    logBytes: log.bytes,
  }),
  commitLoop: ({ ballot, peers, contests }) => ({
    ballot: formatBallot(ballot),
    lastExecuted: describeProgress(peers),
    contests,
  }),
  executor: ({ checkpoint, lastSaved, reads }) => ({
    lastExecuted: checkpoint.lastExecuted,
    lastSaved,
    fence: formatBallot(checkpoint.fence),
    members: describeMembers(checkpoint.membership.members),
    reads: reads.length,
  }),
  operation: ({ queue, plan, proposals, obstacle }) => ({
    requests: queue.length,
    task: queue[0]?.task.kind ?? '',
    plan: describeMembers(plan?.membership.members ?? []),
    proposals: proposals.length,
    obstacle: queue[0] ? obstacle.code : '',
  }),
  liveness: (context) => {
    const { ballot, staying, answering, caughtUp } = assess(context);
    return {
      ballot: formatBallot(ballot),
      staying: staying.join(','),
      answering: answering.join(','),
      caughtUp: caughtUp.join(','),
      inquiries: context.inquiries.length,
    };
  },
  handover: ({ ballot, successor, isRetiring }) => ({
    ballot: formatBallot(ballot),
    successor: successor ?? '',
    isRetiring,
  }),
};

export function summariseContext<Name extends ChartName>(
  role: Name,
  context: ContextOf<Name>,
): Summary {
  return CONTEXTS[role](context);
}

/** How the fields that are not plain numbers or words are shown, by name. */
const FIELDS: Readonly<Record<string, (field: never) => string>> = {
  ballot: formatBallot,
  leader: formatBallot,
  promised: formatBallot,
  value: describeValue,
  instance: describeInstance,
  instances: describeInstances,
  members: describeMembers,
  peers: describeProgress,
  membership: ({ members }: Membership) => describeMembers(members),
  checkpoint: ({ lastExecuted }: Checkpoint) => `slot ${lastExecuted}`,
  record: ({ promised, instances }: AcceptorRecord) =>
    `${formatBallot(promised)} ${describeInstances(instances)}`,
};

/** Leaves out the sender, which whoever shows a message shows beside it. */
export function summariseMessage(message: Message): MessageSummary {
  const summary: Record<string, Summary[string]> = {};
  for (const [name, field] of Object.entries(message)) {
    if (name === 'from') continue;
    const plain = typeof field === 'object' ? describeData(field) : field;
    summary[name] = FIELDS[name]?.(field as never) ?? plain;
  }
  return summary as MessageSummary;
}

export function formatSummary(summary: Summary): string {
  return Object.entries(summary)
    .map(([name, field]) => `${name}=${field}`)
    .join(' ');
}

export function describeValue(value: Value): string {
  if (value.kind === 'noop') return 'no-op';
  if (value.kind === 'upgrade') return `feature level ${value.featureLevel}`;
  if (value.kind === 'membership') return `members ${describeMembers(value.membership.members)}`;
  try {
    return list(decodeSequence(value.commands), describeData);
  } catch {
    return `${value.commands.length} bytes`;
  }
}

/** A command, query or result of any state machine, cut short. */
export function describeData(data: unknown, depth = 0): string {
  if (typeof data === 'string') return quote(data);
  if (typeof data !== 'object' || data === null) return String(data);
  if (data instanceof Uint8Array) {
    const text = String.fromCharCode(...data.subarray(0, MAX_TEXT_LENGTH + 1));
    return /^[ -~]*$/.test(text) ? quote(text) : `${data.length} bytes`;
  }
  if (depth === MAX_DEPTH) return '...';
  if (Array.isArray(data)) return list(data, (item) => describeData(item, depth + 1));
  const field = ([name, item]: [string, unknown]): string =>
    `${quote(name)}: ${describeData(item, depth + 1)}`;
  return `{${list(Object.entries(data), field).slice(1, -1)}}`;
}

function quote(text: string): string {
  const short = text.length > MAX_TEXT_LENGTH ? `${text.slice(0, MAX_TEXT_LENGTH)}...` : text;
  if (/^[\w./-]+$/.test(short)) return short;
  const escaped = (unit: string): string =>
    `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(short).replace(/[^ -~]/g, escaped);
}

function describeInstance({ index, ballot, value }: Instance): string {
  return `${index}@${formatBallot(ballot)} ${describeValue(value)}`;
}

function describeInstances(instances: readonly Instance[]): string {
  return list(instances, describeInstance);
}

function describeMembers(members: readonly Member[]): string {
  return members.map(({ id, voter }) => (voter ? id : `${id}(learner)`)).join(',');
}

function describeProgress(peers: readonly PeerProgress[]): string {
  return peers.map(({ id, lastExecuted }) => `${id}:${lastExecuted}`).join(',');
}

function list<Item>(items: readonly Item[], describe: (item: Item) => string): string {
  const shown = items.slice(0, MAX_ITEMS).map((item) => describe(item));
  if (items.length > MAX_ITEMS) shown.push(`${items.length - MAX_ITEMS} more`);
  return `[${shown.join(', ')}]`;
}
