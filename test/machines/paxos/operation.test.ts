import { expect, test } from 'vitest';
import { createActor } from 'xstate';
import { MAX_SILENCE } from '../../../machines/paxos/commit-loop/heartbeat.ts';
import { noAssessment } from '../../../machines/paxos/liveness/assessment.ts';
import { operation } from '../../../machines/paxos/operation/chart.ts';
import { NO_ATTEMPT } from '../../../machines/paxos/operation/context.ts';
import { isRefused } from '../../../machines/paxos/operation/decisions.ts';
import {
  enqueueAutomaticTasks,
  hasAutomaticTasks,
} from '../../../machines/paxos/operation/queue.ts';
import {
  freshAfterHeartbeats,
  hasNewLeader,
  isInEffect,
} from '../../../machines/paxos/operation/reports.ts';
import { FOUNDERS } from '../../../runtime/explorer/bounds.ts';
import { A, B, B1, C, C2, TIMED } from './charts/fixtures.ts';

const EVERYONE = [A, B, C];
const assessment = { ...noAssessment(FOUNDERS), leader: B1, reachable: true, caughtUp: EVERYONE };
const idle = { ...TIMED, ...NO_ATTEMPT, assessment, queue: [] };

test('a leader is new if it is another, or has come back', () => {
  const lost = { ...assessment, reachable: false };
  expect(hasNewLeader(idle, { ...assessment, leader: C2 })).toBe(true);
  expect(hasNewLeader({ ...idle, assessment: lost }, assessment)).toBe(true);
  expect(hasNewLeader(idle, assessment)).toBe(false);
  expect(hasNewLeader(idle, lost)).toBe(false);
});

test('voters need no promotion', () => {
  expect(hasAutomaticTasks(idle)).toBe(false);
});

test.each([
  ['is behind', { kind: 'handOver', to: C }, MAX_SILENCE],
  ['would leave no quorum', { kind: 'remove', id: A }, MAX_SILENCE],
  ['is no member', { kind: 'remove', id: 9 }, 0],
])('a request whose peer %s is refused once that cannot be chance', (_, task, heartbeats) => {
  const up = [A, B];
  const report = { ballot: B1, membership: FOUNDERS, answering: up, caughtUp: up, saved: up };
  const isRefusedAfter = (waited) =>
    isRefused({
      ...idle,
      queue: [{ task }],
      report,
      lastHeartbeat: freshAfterHeartbeats(idle) + waited,
    });
  expect(isRefusedAfter(heartbeats)).toBe(true);
  if (heartbeats > 0) expect(isRefusedAfter(heartbeats - 1)).toBe(false);
});

test('nobody is asked anything once the last request has its answer', () => {
  const types = [];
  const actions = { send: (_, { message }) => types.push(message.type) };
  const input = { ...TIMED, membership: FOUNDERS, firstId: 1 };
  const actor = createActor(operation.provide({ actions }), { input }).start();
  actor.send({ type: 'operate', ticket: 1, task: { kind: 'handOver', to: B } });
  actor.send({ type: 'livenessReport', id: 1, ballot: B1, heartbeat: 1, membership: FOUNDERS });
  actor.stop();
  expect(types).toEqual(['inquire', 'inquire', 'inquire', 'concluded']);
});

test('a peer advertises only its own client address', () => {
  const { queue } = enqueueAutomaticTasks({ ...idle, clientAddress: 'public:1' });
  expect(queue.map(({ task }) => task)).toEqual([
    { kind: 'update', id: A, clientAddress: 'public:1' },
  ]);
});

test('a change shows in its own version and later ones, never in an earlier one', () => {
  const [member, ...members] = FOUNDERS.members;
  const plan = { member, membership: { version: 5, members } };
  const queue = [{ task: { kind: 'remove', id: member.id } }];
  const showsIn = (version) =>
    isInEffect({ ...idle, queue, plan, report: { membership: { version, members } } });
  expect([4, 5, 6].map(showsIn)).toEqual([false, true, true]);
});
