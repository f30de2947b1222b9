/** One peer as the explorer sees it: its real charts, and a model of the ports around them. */
import type { AnyEventObject } from 'xstate';
import type { Ballot } from '../../machines/paxos/ballot.ts';
import type { AcceptorRecord, Checkpoint } from '../../machines/paxos/durable.ts';
import type { PeerId } from '../../machines/paxos/membership.ts';
import type { Envelope } from '../../machines/paxos/messages.ts';
import {
  CHART_NAMES,
  type MembershipChartName,
  type RoleName,
} from '../../machines/paxos/roles.ts';
import { type Bounds, type Channel, DEFAULT_MAX_WAITING, nameOf } from './bounds.ts';
import { type GatewayInput, type GatewayState, launches } from './gateway.ts';
import { numberOf } from './interning.ts';
import type { RoleState } from './role-steps.ts';
import type { Subject } from './subject.ts';

/** For each allowance, the role and the names of the delays that it pays for. */
export const TIMERS = {
  timeouts: {
    role: 'prepareLoop',
    delays: ['electionTimeout', 'twoHeartbeats', 'firstHeartbeat', 'restOfTimeout', 'patience'],
  },
  heartbeats: { role: 'commitLoop', delays: ['commitInterval'] },
  resends: { role: 'proposer', delays: ['resendInterval'] },
  announcements: { role: 'proposer', delays: ['announceDelay'] },
  saves: { role: 'executor', delays: ['saveDelay'] },
  inquiries: { role: 'operation', delays: ['silence'] },
  deadlines: { role: 'operation', delays: ['tick'] },
  waits: {
    role: 'handover',
    delays: ['choiceTimeout', 'landingTimeout', 'successionTimeout', 'redirectTime'],
  },
} as const;
export type Timer = keyof typeof TIMERS;

/** The event that the timer would send, if it is running. */
export function running({ roles }: PeerState, timer: Timer): AnyEventObject | undefined {
  const { role, delays } = TIMERS[timer];
  return roles[role]?.timers.find(({ type }) =>
    delays.some((delay) => type.includes(`.${delay}.`)),
  );
}

type Fate = 'kept' | 'lost' | undefined;

/** Everything that can happen to a peer. */
export type Input =
  | { readonly kind: 'receive'; readonly envelope: Envelope }
  | { readonly kind: 'dequeue'; readonly channel: Channel; readonly envelope: Envelope }
  | { readonly kind: 'timer'; readonly timer: Timer }
  | { readonly kind: 'request' | 'operate'; readonly request: string; readonly number: number }
  | GatewayInput
  | { readonly kind: 'sync' }
  | { readonly kind: 'save' }
  | { readonly kind: 'capture'; readonly checkpoint: Checkpoint }
  | { readonly kind: 'download'; readonly succeeds: boolean }
  | { readonly kind: 'crash'; readonly write: Fate; readonly save: Fate };

export interface PeerState {
  self: PeerId;
  roles: { [Name in RoleName]: RoleState<Name> } & {
    [Name in MembershipChartName]?: RoleState<Name>;
  };
  gateway: GatewayState | undefined;
  /** Delayed local messages, by channel and then in the order sent. */
  queued: readonly { readonly channel: Channel; readonly envelope: Envelope }[];
  /** What recovery would find, and the write and the save that are under way. */
  disk: AcceptorRecord;
  store: Checkpoint;
  writing: AcceptorRecord | undefined;
  saving: Checkpoint | undefined;
  download: { readonly source: PeerId; readonly checkpoint?: Checkpoint } | undefined;
  /** The highest ballot of any promise or vote that has left the acceptor, in any of its lives. */
  pledged: Ballot;
  /** How much of each allowance is used. `requests` and `operators` have a bit for each. */
  spent: Readonly<
    Record<
      Timer | 'crashes' | 'downloads' | 'requests' | 'operators' | 'batches' | 'repeats',
      number
    >
  >;
}

export function keyOf(peer: PeerState): string {
  const { roles, gateway, queued, disk, store, writing, saving, download, spent } = peer;
  const ports = [gateway, queued, disk, store, writing, saving, download, spent].map(numberOf);
  return `${CHART_NAMES.map((role) => roles[role]?.id)},${ports},${peer.pledged}`;
}

/** What the peer can do without a message from another. */
export function ownInputs(peer: PeerState, bounds: Bounds, rules: Subject['flights']): Input[] {
  const { roles, gateway, spent, queued, writing, saving, download } = peer;
  const name = nameOf(peer.self);
  const inputs: Input[] = [];
  for (const timer of Object.keys(TIMERS) as Timer[]) {
    if (running(peer, timer) && spent[timer] < (bounds[timer]?.[name] ?? 0)) {
      inputs.push({ kind: 'timer', timer });
    }
  }
  // Like the gateway, clients wait until this peer can reach a leader.
  if (roles.prepareLoop.snapshot.context.reachable) {
    bounds.requests?.[name]?.forEach((request, number) => {
      if (!(spent.requests & (1 << number))) inputs.push({ kind: 'request', request, number });
    });
  }
  bounds.operators?.[name]?.forEach((request, number) => {
    if (!(spent.operators & (1 << number))) inputs.push({ kind: 'operate', request, number });
  });
  if (gateway && spent.batches < (bounds.batches?.[name] ?? 0)) {
    inputs.push(...launches(gateway, bounds.clients?.[name] ?? [], rules));
  }
  if (gateway && spent.repeats < (bounds.repeats?.[name] ?? 0)) {
    for (const { id } of gateway.flights.filter(rules.mayRepeat))
      inputs.push({ kind: 'repeat', id });
  }
  queued.forEach(({ channel, envelope }, place) => {
    if (queued[place - 1]?.channel !== channel) inputs.push({ kind: 'dequeue', channel, envelope });
  });
  if (writing) inputs.push({ kind: 'sync' });
  if (saving) inputs.push({ kind: 'save' });
  if (download?.checkpoint) inputs.push({ kind: 'download', succeeds: true });
  if (download && mayDownload(peer, bounds)) inputs.push({ kind: 'download', succeeds: false });
  if (bounds.crashes?.of.includes(name) && spent.crashes < bounds.crashes.inAll) {
    for (const write of fatesOf(writing)) {
      for (const save of fatesOf(saving)) inputs.push({ kind: 'crash', write, save });
    }
  }
  return inputs;
}

function fatesOf(unfinished: object | undefined): Fate[] {
  return unfinished ? ['lost', 'kept'] : [undefined];
}

/** A download beyond the allowance never ends. */
export function mayDownload({ self, spent }: PeerState, bounds: Bounds): boolean {
  return spent.downloads < (bounds.downloads?.[nameOf(self)] ?? 0);
}

/** Repeated messages could otherwise fill a peer's queues without end. */
export function isOverfull(
  before: PeerState,
  after: PeerState,
  input: Input,
  bounds: Bounds,
): boolean {
  if (!['receive', 'timer', 'request', 'operate', 'launch', 'repeat'].includes(input.kind))
    return false;
  const { maxWaiting = DEFAULT_MAX_WAITING } = bounds;
  return [repliesWaiting, ({ queued }: PeerState) => queued.length].some(
    (count) => count(before) >= maxWaiting && count(after) > count(before),
  );
}

function repliesWaiting({ roles }: PeerState): number {
  const { held, syncing } = roles.acceptor.snapshot.context;
  return held.length + syncing.length;
}
