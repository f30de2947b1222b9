import { test } from 'vitest';
import { NO_BALLOT } from '../../../../machines/paxos/ballot.ts';
import { commitLoop } from '../../../../machines/paxos/commit-loop/chart.ts';
import type { CommitLoopContext } from '../../../../machines/paxos/commit-loop/context.ts';
import { MAX_SILENCE } from '../../../../machines/paxos/commit-loop/heartbeat.ts';
import { A, A1, B, B1, C, position, TIMED } from './fixtures.ts';
import { type Claim, expectTraversal } from './traverse.ts';

const INTERVAL_MS_BY_CONTESTS = [100, 100, 400, 800];

const paces = (state: string, change: number): Claim<CommitLoopContext> => ({
  to: `interval.${state}`,
  sends: ['interval'],
  holds: ({ before, after, sent }) =>
    after.contests === Math.min(before.contests + change, 3) &&
    (after.contests === 0) === (state === 'calm') &&
    sent('interval').length === 2 &&
    sent('interval').every(
      ({ commitIntervalMs }) => commitIntervalMs === INTERVAL_MS_BY_CONTESTS[after.contests],
    ),
});

test('the commit loop', () => {
  expectTraversal(commitLoop, {
    input: { ...TIMED, timeouts: 'adaptive' },
    view: ({ contests, peers }) =>
      contests > 0 ? contests : [peers.map(({ lastExecuted }) => lastExecuted), peers[C]?.silence],
    events: () => [
      { type: 'lead', ballot: A1 },
      { type: 'deposed' },
      { type: 'contested' },
      { type: 'linked', links: [{ id: B, version: 2 }] },
      ...[A, B, C].map(
        (from) =>
          ({
            type: 'committed',
            from,
            ballot: A1,
            lastCommitted: 9,
            lastExecuted: 5 + from,
          }) as const,
      ),
      { type: 'committed', from: B, ballot: B1, lastCommitted: 9, lastExecuted: 9 },
      position({ promised: A1, lastCommitted: 9 }),
      position({ promised: B1, lastCommitted: 10 }),
    ],
    claims: {
      'anywhere: linked': { holds: ({ after, event }) => after.links === event.links },
      'heartbeat.idle: lead': {
        to: 'heartbeat.leading.surveying',
        sends: ['survey'],
        holds: ({ after }) => after.ballot === A1 && after.peers.length === 0,
      },
      'heartbeat.leading: deposed': {
        to: 'heartbeat.idle',
        holds: ({ after }) => after.ballot === NO_BALLOT,
      },
      'heartbeat.leading: committed [isForThisBallot]': {
        holds: ({ after, event }) =>
          event.ballot === A1 &&
          after.peers.every(
            ({ id, lastExecuted, silence }) =>
              id !== event.from || (lastExecuted === event.lastExecuted && silence === 0),
          ),
      },
      'heartbeat.leading.surveying: position [isStillPromised]': {
        to: 'heartbeat.leading.sleeping',
        sends: ['progress', 'commit', 'resign?'],
        holds: ({ before: { peers }, sent }) => {
          const gle = peers.filter(({ lastExecuted }) => lastExecuted > 0).length === 3 ? 5 : 0;
          const isCutOff = peers.filter(({ silence }) => silence >= MAX_SILENCE).length >= 2;
          return (
            sent('commit').length === 3 &&
            sent('commit').every(
              ({ lastCommitted, globalLastExecuted }) =>
                lastCommitted === 9 && globalLastExecuted === gle,
            ) &&
            sent('resign').length === (isCutOff ? 1 : 0)
          );
        },
      },
      'heartbeat.leading.sleeping: after commitInterval': {
        to: 'heartbeat.leading.surveying',
        sends: ['survey'],
      },
      'interval.calm: contested [isAdaptive]': paces('churning', 1),
      'interval.churning: contested': paces('churning', 1),
      'interval.churning: after quietSpell [isLastContest]': paces('calm', -1),
      'interval.churning: after quietSpell': paces('churning', -1),
    },
  });
});
