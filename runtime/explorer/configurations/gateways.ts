/** The small configurations in which clients go through a gateway's rules for batches in flight. */
import { type Configuration, LOSE_ALL } from '../explore.ts';
import { A_LEADS, ALL_FOLLOW_A, CHAIN, QUORUM_TRIM } from './small.ts';
import * as see from './witnesses.ts';

const B_FOLLOWS_A = [...A_LEADS.slice(0, -1), 'B receives commit', LOSE_ALL];

export const retry: Configuration = {
  name: 'a batch meets a new leader',
  bounds: {
    prelude: B_FOLLOWS_A,
    timeouts: { A: 1, C: 1 },
    clients: { B: ['x'] },
    batches: { B: 3 },
    retries: true,
    lost: ['committed', 'reject', 'fetch', ...CHAIN],
  },
  witnesses: {
    'it is replayed, and not sent again': see.ran('x', 'empty'),
    'it is void, and sent again': see.ran('empty', 'x'),
  },
};

export const pipeline: Configuration = {
  name: 'batches overtake each other',
  bounds: {
    prelude: B_FOLLOWS_A,
    timeouts: { A: 1 },
    clients: { B: ['x', 'y', 'read'] },
    batches: { B: 2 },
    repeats: { B: 1 },
    lost: CHAIN,
  },
  witnesses: {
    'both run': see.ran('y', 'x'),
    'a read is served by a later write': see.both(see.executes, see.readServed('B', 0)),
  },
};

export const voidBatch: Configuration = {
  name: 'a void batch is chosen',
  bounds: {
    prelude: [
      ...[...A_LEADS, 'A is asked y', 'A sends x', LOSE_ALL],
      ...['C times out', 'B receives prepare', 'C receives promise', 'A receives commit', LOSE_ALL],
    ],
    timeouts: { A: 2, C: 1 },
    requests: { A: ['y'] },
    clients: { A: ['x'] },
    batches: { A: 2 },
    lost: [
      'committed',
      'reject',
      'fetch',
      'A>C prepare',
      'A>C accept',
      'A>C commit',
      'A>B commit',
      'C>B accept',
      'C>B commit',
      'C>B chosen',
    ],
  },
  witnesses: {
    'it fails for certain': see.answered('x', 'denied'),
    'a later leader recovers it, and it does not run': see.both(
      see.chosen('empty', 'x'),
      see.ran('empty', 'noop'),
    ),
  },
};

export const refusal: Configuration = {
  name: 'a batch is refused',
  bounds: {
    prelude: [...B_FOLLOWS_A, 'B sends x', 'A receives propose'],
    timeouts: { A: 1, C: 1 },
    clients: { B: ['x', 'y'] },
    batches: { B: 2 },
    lost: ['committed', 'fetch', 'C>B accept', 'C>B commit', ...CHAIN],
  },
  witnesses: {
    'one is refused after the other has run': see.both(see.ran('x'), see.answered('y', 'denied')),
  },
};

export const snapshot: Configuration = {
  name: 'a snapshot holds a batch in flight',
  bounds: {
    prelude: [
      ...[...ALL_FOLLOW_A, 'C sends x', 'A receives propose', 'B receives accept'],
      ...['A receives accepted', 'A begins a save', 'A heartbeats', LOSE_ALL],
    ],
    timeouts: { A: 1, C: 2 },
    clients: { C: ['x'] },
    batches: { C: 2 },
    heartbeats: { A: 1 },
    saves: { A: 1 },
    downloads: { C: 1 },
    policy: QUORUM_TRIM,
    lost: ['committed', 'reject', 'fetch', 'C>B'],
  },
  witnesses: { 'its outcome is unknown': see.both(see.installs, see.flightLost) },
};

export const twoReads: Configuration = {
  name: 'a deposed leader reads again',
  bounds: {
    prelude: A_LEADS,
    timeouts: { A: 1, C: 1 },
    requests: { C: ['y'] },
    clients: { A: ['read', 'read'] },
    batches: { A: 2 },
    retries: true,
    lost: ['commit', 'chosen', ...CHAIN],
  },
  witnesses: {
    'a read is served': see.readServed('A', 0),
    'a read reaches a leader that has been replaced': see.readAtDeposedLeader,
  },
};

export const readAfterWrite: Configuration = {
  name: 'a read follows a write',
  bounds: {
    prelude: [...B_FOLLOWS_A, 'B sends x'],
    timeouts: { A: 1 },
    requests: { A: ['y'] },
    clients: { B: ['x', 'read'] },
    batches: { B: 2 },
    lost: CHAIN,
  },
  witnesses: { 'the read sees both writes': see.readServed('B', 2) },
};

export const sameIds: Configuration = {
  name: 'two gateways use the same ids',
  bounds: {
    prelude: ALL_FOLLOW_A,
    timeouts: { A: 1 },
    clients: { B: ['y'], C: ['x'] },
    batches: { B: 1, C: 1 },
    lost: ['A>C accept'],
  },
  witnesses: { 'both run': see.ran('x', 'y') },
};

export const restart: Configuration = {
  name: 'a gateway restarts with a read in flight',
  bounds: {
    prelude: [...B_FOLLOWS_A, 'B sends read'],
    timeouts: { A: 1 },
    requests: { A: ['y'] },
    clients: { B: ['read', 'read'] },
    batches: { B: 2 },
    heartbeats: { A: 1 },
    crashes: { of: ['B'], inAll: 1 },
    lost: ['committed', 'fetch', ...CHAIN],
  },
  witnesses: { 'a later read sees the write': see.readServed('B', 1) },
};

export const GATEWAYS = [
  retry,
  pipeline,
  voidBatch,
  refusal,
  snapshot,
  twoReads,
  readAfterWrite,
  sameIds,
  restart,
];
