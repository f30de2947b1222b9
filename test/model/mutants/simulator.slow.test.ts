/** Bugs in the charts, and in the actors that the explorer leaves out, which seeds must find. */
import { expect, test } from 'vitest';
import { FAULTS } from '../../../runtime/simulator/faults.ts';
import { BUGS } from './bugs.ts';
import { importMutant, type Patch } from './mutate.ts';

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
