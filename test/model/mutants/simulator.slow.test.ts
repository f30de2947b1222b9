/** Bugs in the charts, and in the actors that the explorer leaves out, which seeds must find. */
import { expect, test } from 'vitest';
import { BUGS } from '../../../runtime/explorer/bugs/bugs.ts';
import { importMutant, type Patch } from '../../../runtime/explorer/bugs/mutate.ts';
import { FAULTS } from '../../../runtime/simulator/faults.ts';
import { planOf, scenarioOf } from '../../../runtime/simulator/plan.ts';

const MAX_SEEDS = 100;

const ACTOR_BUGS: Record<string, Patch[]> = {
  'an append acknowledged with no sync': [
    {
      file: 'actors/storage/wal/writer.ts',
      find: 'this.#sync(segment.name, () => {',
      replace: '((next) => next())(() => {',
    },
  ],
  'a batch sent again while its outcome is open': [
    {
      file: 'machines/paxos/flights.ts',
      find: '!inLog && ballot !== leader',
      replace: 'ballot !== leader',
    },
  ],
  'a read served without asking the leader': [
    {
      file: 'actors/gateway/gateway.ts',
      find: 'this.#flights = [...this.#flights, flight];',
      replace:
        'if (!inLog) return this.#serve([flight]); this.#flights = [...this.#flights, flight];',
    },
  ],
};

test.each([
  [
    'an append acknowledged with no sync',
    'blackout',
    /survive a crash|never fall|was synced up to/,
  ],
  ['a batch sent again while its outcome is open', 'revolving leaders', /linearizability/],
  [
    'a read served without asking the leader',
    'partial partition',
    /stale|linearizability|run in order/,
  ],
  ['a vote before the sync', 'aimed crash', /votes survive a crash|only chosen values/],
  [
    'a no-op replayed over a recovered value',
    'revolving leaders',
    /one value per slot|keeps its value/,
  ],
])('the simulator catches %s', async (bug, fault, symptom) => {
  const patches = ACTOR_BUGS[bug] ?? BUGS[bug];
  const { simulate } = await importMutant('runtime/simulator/simulate.ts', patches);
  const options = { cluster: { size: 3 }, faults: { [fault]: FAULTS[fault] } };
  let report;
  for (let seed = 1; seed <= MAX_SEEDS && !report?.violation; seed++) {
    report = await simulate(seed, options);
  }
  expect(JSON.stringify(report.violation)).toMatch(symptom);
});

const DETECTOR = 'machines/paxos/prepare-loop/failure-detector.ts';
const ORDINARY_SEEDS = 300;
const isNarrow = (seed) => planOf(seed).linkMbps < Infinity;

/** To save time, each starts at a seed that hits early, or passes over those that cannot hit. */
test.each([
  {
    bug: 'a hung leader that never gives way',
    patch: {
      file: 'actors/disk-monitor/comparison.ts',
      find: 'return best.id;',
      replace: 'return undefined;',
    },
    first: 20,
    symptom: /gives way/,
  },
  {
    bug: 'a link with no window',
    patch: {
      file: 'transport/outbox.ts',
      find: 'this.#sent - this.#acked >= windowBytes',
      replace: 'false',
    },
    mayHit: isNarrow,
    symptom: /have crossed links|load causes no election/,
  },
  {
    bug: 'a link that queues copies',
    patch: { file: 'transport/outbox.ts', find: 'this.#underWay.has(identity)', replace: 'false' },
    mayHit: isNarrow,
    symptom: /progress/,
  },
  {
    bug: 'candidates that do not back off',
    patch: { file: DETECTOR, find: '2 ** args.context.defeats', replace: '1' },
    first: 125,
    symptom: /healthy majority/,
  },
  {
    bug: 'timeouts that ignore the round trip',
    patch: { file: DETECTOR, find: 'MARGIN = 1.5', replace: 'MARGIN = 0' },
    mayHit: (seed) => planOf(seed).roundTripMs >= 500,
    symptom: /progress/,
  },
  {
    bug: 'a session window that drops replies without raising its floor',
    patch: {
      file: 'machines/state/sessions/table.ts',
      find: 'session.floor = raised;',
      replace: 'session.floor = Math.max(session.floor, floor);',
    },
    mayHit: (seed) => scenarioOf(seed, {}).usesWholeStore,
    symptom: /exactly once/,
  },
])('ordinary seeds catch $bug', async ({ patch, first = 1, mayHit = (_) => true, symptom }) => {
  const { simulate } = await importMutant('runtime/simulator/simulate.ts', [patch]);
  let report;
  for (let seed = first; seed < first + ORDINARY_SEEDS && !report?.violation; seed++) {
    if (mayHit(seed)) report = await simulate(seed);
  }
  expect(JSON.stringify(report.violation)).toMatch(symptom);
});
