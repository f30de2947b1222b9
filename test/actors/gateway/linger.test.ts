import { expect, test, vi } from 'vitest';
import { Linger } from '../../../actors/gateway/linger.ts';

function start() {
  const deferred = [];
  const clock = { defer: (fire) => deferred.push(fire), setTimeout: vi.fn(() => 'timer') };
  clock.clearTimeout = vi.fn();
  const endTurn = () => deferred.splice(0).map((fire) => fire());
  return { clock, endTurn, linger: new Linger(clock, () => {}) };
}

test('a wait that ends within its own turn sets no timer', () => {
  const { clock, endTurn, linger } = start();
  linger.begin(8);
  linger.end();
  endTurn();
  expect(clock.setTimeout).not.toHaveBeenCalled();
});

test('a new wait replaces the one before, even if it waits for nobody', () => {
  const { clock, endTurn, linger } = start();
  linger.begin(8);
  endTurn();
  expect(linger.awaitsMoreThan(6)).toBe(true);
  linger.begin(1);
  expect(linger.awaitsMoreThan(0)).toBe(false);
  expect(clock.clearTimeout).toHaveBeenCalledWith('timer');
});
