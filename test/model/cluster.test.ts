import { expect, test } from 'vitest';
import { GATEWAYS } from '../../runtime/explorer/configurations/gateways.ts';
import { OPERATORS } from '../../runtime/explorer/configurations/operators.ts';
import { SMALL, twoBallots } from '../../runtime/explorer/configurations/small.ts';
import { explore } from '../../runtime/explorer/explore.ts';
import { TIMERS } from '../../runtime/explorer/peer.ts';
import { subject } from '../../runtime/explorer/subject.ts';
import { expectSafe } from './verdict.ts';

for (const configuration of [...SMALL, ...GATEWAYS, ...OPERATORS])
  test(configuration.name, () => expectSafe(configuration));

test('a search that is cut short says so, and names the witnesses that it missed', async () => {
  const { ending, unwitnessed } = await explore(subject, twoBallots, { maxStates: 20 });
  expect(ending).toBe('maxStates');
  expect(unwitnessed).toContain('each leader fills a slot');
});

test('the explorer can fire every timer but that of the adaptive interval', () => {
  const delays = Object.values(subject.charts).flatMap((chart) =>
    Object.keys(chart.implementations.delays),
  );
  const fired = Object.values(TIMERS).flatMap((timer) => [...timer.delays]);
  expect([...fired, 'quietSpell'].sort()).toEqual(delays.sort());
});
