import { expect, test } from 'vitest';
import { charts, ROLE_NAMES } from '../../machines/paxos/roles.ts';
import { explore } from '../../runtime/explorer/explore.ts';
import { TIMERS } from '../../runtime/explorer/peer.ts';
import { SMALL, twoBallots } from './small.ts';
import { expectSafe } from './verdict.ts';

for (const configuration of SMALL) test(configuration.name, () => void expectSafe(configuration));

test('a search that is cut short says so, and names the witnesses that it missed', () => {
  const { isFinished, unwitnessed } = explore(charts, twoBallots, 20);
  expect(isFinished).toBe(false);
  expect(unwitnessed).toContain('each leader fills a slot');
});

test('the explorer can fire every timer but that of the adaptive interval', () => {
  const delays = ROLE_NAMES.flatMap((name) => Object.keys(charts[name].implementations.delays));
  const fired = Object.values(TIMERS).flatMap((timer) => [...timer.delays]);
  expect([...fired, 'quietSpell'].sort()).toEqual(delays.sort());
});
