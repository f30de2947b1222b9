/** Which messages may come from the network, what each must look like, and who receives it. */
import type { Instance, Value } from '../machines/paxos/instance.ts';
import type { Member, Membership, PeerId } from '../machines/paxos/membership.ts';
import type {
  Address,
  Envelope,
  Inbox,
  Refused,
  RemoteMessage,
} from '../machines/paxos/messages.ts';
import {
  type Check,
  type Fields,
  isAddress,
  isBoolean,
  isBytes,
  isIncarnation,
  isMemberName,
  isNatural,
  isPeerId,
  isRecord,
  keyOf,
  listOf,
  literal,
  shape,
  shapeWith,
} from './checks.ts';
import { MalformedError } from './malformed-error.ts';

/** MAX_PEERS of machines/paxos/membership.ts. */
const MAX_MEMBERS = 16;
export const MAX_INSTANCES_PER_MESSAGE = 2 ** 15;

const isMembership = shape<Membership>({
  version: isNatural,
  members: listOf(
    shapeWith<Member, 'clientAddress' | 'name' | 'incarnation' | 'staysLearner'>(
      { id: isPeerId, address: isAddress, voter: isBoolean },
      {
        clientAddress: isAddress,
        name: isMemberName,
        incarnation: isIncarnation,
        staysLearner: isBoolean,
      },
    ),
    MAX_MEMBERS,
  ),
});

const VALUES: { readonly [V in Value as V['kind']]: Check<V> } = {
  batch: shape({
    kind: literal('batch'),
    ballot: isNatural,
    origin: isPeerId,
    id: isNatural,
    commands: isBytes,
  }),
  upgrade: shape({
    kind: literal('upgrade'),
    featureLevel: isNatural,
    membershipVersion: isNatural,
  }),
  noop: shape({ kind: literal('noop') }),
  membership: shape({ kind: literal('membership'), membership: isMembership }),
};
const isKind = keyOf(VALUES);

function value(input: unknown): input is Value {
  return isRecord(input) && isKind(input.kind) && VALUES[input.kind](input);
}

function isSlot(input: unknown): input is number {
  return isNatural(input) && input >= 1;
}

// Checks named for the fields that they serve, so that the table reads like the message types.
const ballot = isNatural;
const id = isNatural;
const index = isNatural;
const lastCommitted = isNatural;
const more = isBoolean;
const peers = listOf(isPeerId, MAX_MEMBERS);
const reason = keyOf<Refused['reason']>({ 'not-leader': true, busy: true });
const instances = listOf(
  shape<Instance>({ index: isSlot, ballot, value }),
  MAX_INSTANCES_PER_MESSAGE,
);

type AddressOf<M> = { [A in Address]: M extends Inbox[A] ? A : never }[Address];
type Row<M> = readonly [AddressOf<M>, Fields<Omit<M, 'type' | 'from'>>];

/** A remote type or field that is missing here, or a wrong address, does not compile. */
const TABLE: { readonly [M in RemoteMessage as M['type']]: Row<M> } = {
  probe: ['prepareLoop', { attempt: isNatural }],
  probed: ['prepareLoop', { attempt: isNatural, leader: ballot, ballot }],
  prepare: ['acceptor', { ballot, index }],
  promise: ['prepareLoop', { ballot, index, instances, more }],
  reject: ['prepareLoop', { ballot }],
  takeOver: ['prepareLoop', { ballot }],
  propose: ['proposer', { ballot, id, value }],
  refused: ['gateway', { id, reason }],
  accept: ['acceptor', { ballot, index: isSlot, value }],
  accepted: ['proposer', { ballot, index }],
  chosen: ['acceptor', { ballot, lastCommitted }],
  read: ['proposer', { ballot, id }],
  confirm: ['acceptor', { ballot, round: isNatural }],
  confirmed: ['proposer', { ballot, round: isNatural }],
  readable: ['executor', { id, index }],
  commit: ['acceptor', { ballot, lastCommitted, globalLastExecuted: isNatural }],
  committed: ['commitLoop', { ballot, lastCommitted, lastExecuted: isNatural }],
  fetch: ['acceptor', { index }],
  learn: ['acceptor', { ballot, instances, more }],
  behind: ['executor', { trimmed: isNatural }],
  chunkRequest: ['snapshots', { transfer: id, sequence: isNatural }],
  chunk: ['snapshots', { transfer: id, sequence: isNatural, bytes: isBytes, last: isBoolean }],
  inquire: ['liveness', { id }],
  livenessReport: [
    'operation',
    {
      id,
      ballot,
      heartbeat: isNatural,
      membership: isMembership,
      answering: peers,
      caughtUp: peers,
      saved: peers,
    },
  ],
  handOver: ['handover', { ballot, successor: isPeerId }],
  leaving: ['liveness', {}],
  digest: ['gateway', { index, digest: isNatural, isAnswer: isBoolean }],
  askTime: ['gateway', { askedMs: isNatural }],
  tellTime: [
    'gateway',
    { askedMs: isNatural, wallMs: isNatural, steadyMs: isNatural, era: isNatural, ballot },
  ],
};

const ROUTES = new Map<unknown, { address: Address; isValid: Check<RemoteMessage> }>();
for (const [type, [address, fields]] of Object.entries(TABLE)) {
  const all = { type: literal(type), from: isPeerId, ...fields } as Fields<RemoteMessage>;
  ROUTES.set(type, { address, isValid: shape<RemoteMessage>(all) });
}

export const REMOTE_TYPES: readonly string[] = Object.keys(TABLE);

/** The types that the wire spells otherwise. */
export const WIRE_NAMES: ReadonlyMap<unknown, string> = new Map([['livenessReport', 'muster']]);
const OWN_NAMES = new Map<unknown, unknown>([...WIRE_NAMES].map(([own, wire]) => [wire, own]));

export function toWire(message: RemoteMessage): object {
  const type = WIRE_NAMES.get(message.type);
  return type ? { ...message, type } : message;
}

function fromWire(message: unknown): unknown {
  const type = isRecord(message) && OWN_NAMES.get(message.type);
  return type ? { ...message, type } : message;
}

/** Addresses a decoded message that came on the link from `from`, or throws MalformedError. */
export function toEnvelope(received: unknown, from: PeerId, to: PeerId): Envelope {
  const message = fromWire(received);
  const type = isRecord(message) ? message.type : undefined;
  const route = ROUTES.get(type);
  if (!route) throw new MalformedError('a message is of no type that peers exchange');
  if (!route.isValid(message)) {
    throw new MalformedError(`a message of type ${type} has a missing, extra or invalid field`);
  }
  if (message.from !== from) {
    throw new MalformedError(`peer ${from} sent a message in the name of peer ${message.from}`);
  }
  return { to, address: route.address, message };
}
