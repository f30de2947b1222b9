/** The small configurations in which operators go through the membership charts. */
import { type Configuration, LOSE_ALL } from '../explore.ts';
import { A_LEADS, CHAIN } from './small.ts';
import * as see from './witnesses.ts';

export const A_IS_ELECTED = A_LEADS.slice(0, -1);
/** B answers A's last heartbeat, and A sends the next. */
const HEARTBEAT = ['B receives commit', 'A receives committed', LOSE_ALL, 'A heartbeats'];

/** It ends with a report on its way to B that is fresh enough to act on. */
export function bIsAsked(request: string): string[] {
  const inquiry = [`B is asked to ${request}`, 'A receives inquire', 'B receives livenessReport'];
  return [...inquiry, ...HEARTBEAT, ...HEARTBEAT];
}

export const change: Configuration = {
  name: 'an operator removes a peer',
  bounds: {
    prelude: [
      ...A_IS_ELECTED.toSpliced(2, 0, 'B syncs'),
      ...bIsAsked('remove C'),
      ...['B receives livenessReport', 'A receives propose', 'B receives accept', 'B syncs'],
    ],
    timeouts: { A: 1 },
    operators: { B: ['remove C'] },
    heartbeats: { A: 4 },
    deadlines: { B: 1 },
    slowDisks: ['B'],
    maxWaiting: 1,
    lost: ['fetch', 'chosen', ...CHAIN],
  },
  witnesses: {
    'it succeeds': see.answered('remove C', 'granted'),
    'its time runs out': see.answered('remove C', 'doubted'),
    'its second proposal is refused': see.receives('refused'),
  },
};

export const rivals: Configuration = {
  name: 'two operators race',
  bounds: {
    prelude: [
      ...[...A_IS_ELECTED, 'A is asked to add D', ...bIsAsked('remove C')],
      ...['B receives livenessReport', 'B receives accept', 'A receives accepted'],
      ...['B receives chosen', 'B receives commit', 'A receives committed', LOSE_ALL],
    ],
    timeouts: { A: 1 },
    operators: { A: ['add D'], B: ['remove C'] },
    heartbeats: { A: 4 },
    lost: ['fetch', ...CHAIN],
  },
  witnesses: {
    'the first succeeds': see.answered('add D', 'granted'),
    'the second is planned again': see.chosen('ABCd', 'ABd'),
  },
};

export const newLeader: Configuration = {
  name: 'the leader changes during a change',
  bounds: {
    prelude: [
      ...A_IS_ELECTED,
      ...bIsAsked('remove C'),
      ...['B receives livenessReport', 'A receives propose', 'B receives accept', LOSE_ALL],
    ],
    timeouts: { A: 1, B: 1 },
    operators: { B: ['remove C'] },
    heartbeats: { A: 2, B: 2 },
    deadlines: { B: 1 },
    lost: ['fetch', 'reject', 'B>C', ...CHAIN],
  },
  witnesses: {
    'the new leader replays it': see.chosenValueReplayed,
    'it succeeds under the new leader': see.both(
      see.leads('B'),
      see.answered('remove C', 'granted'),
    ),
  },
};

export const handover: Configuration = {
  name: 'a leader hands over',
  bounds: {
    prelude: [...A_IS_ELECTED, ...bIsAsked('handOver B')],
    timeouts: { A: 1 },
    operators: { B: ['handOver B'] },
    clients: { A: ['x'] },
    batches: { A: 1 },
    heartbeats: { A: 2 },
    waits: { A: 2 },
    lost: ['fetch', 'reject', 'B>C', ...CHAIN],
  },
  witnesses: {
    'it waits for a batch': see.handoverIn({ holding: 'draining' }),
    'it succeeds': see.answered('handOver B', 'granted'),
    'a heartbeat releases the clients': see.both(see.receives('commit'), see.releases),
    'a timer releases them': see.both(see.waitEnds, see.releases),
  },
};

const stop: Configuration = {
  name: 'two peers stop at once',
  bounds: {
    prelude: A_IS_ELECTED,
    timeouts: { A: 1 },
    operators: { A: ['retire'], B: ['retire'] },
    heartbeats: { A: 1 },
    waits: { A: 2 },
    lost: ['fetch', 'reject', 'B>C', ...CHAIN],
  },
  witnesses: {
    'the leader stays to redirect': see.handoverIn('redirecting'),
    'its successor is stopping too': see.both(see.receives('leaving'), see.releases),
  },
};

export const OPERATORS = [change, rivals, newLeader, handover, stop];
