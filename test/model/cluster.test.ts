import { expect, test } from 'vitest';
import { explore } from '../../runtime/explorer/explore.ts';
import { TIMERS } from '../../runtime/explorer/peer.ts';
import { subject } from '../../runtime/explorer/subject.ts';
import { GATEWAYS } from './gateways.ts';
import { OPERATORS } from './operators.ts';
import { SMALL, twoBallots } from './small.ts';
import { expectSafe } from './verdict.ts';

for (const configuration of [...SMALL, ...GATEWAYS, ...OPERATORS])
  test(configuration.name, () => void expectSafe(configuration));

test('a search that is cut short says so, and names the witnesses that it missed', () => {
  const { isFinished, unwitnessed } = explore(subject, twoBallots, 20);
  expect(isFinished).toBe(false);
  expect(unwitnessed).toContain('each leader fills a slot');
});

test('the explorer can fire every timer but that of the adaptive interval', () => {
  const delays = Object.values(subject.charts).flatMap((chart) =>
    Object.keys(chart.implementations.delays),
  );
  const fired = Object.values(TIMERS).flatMap((timer) => [...timer.delays]);
  expect([...fired, 'quietSpell'].sort()).toEqual(delays.sort());
});
