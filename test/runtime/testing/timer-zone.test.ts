import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  firing,
  keeping,
  later,
  NO_TIMERS,
  withTimer,
} from '../../../runtime/testing/chart/timer-zone.ts';

/** The same by brute force: every way that the timers' remaining times could stand. */
function wait(ways) {
  const later = ways.flatMap((left) => [...Array(8).keys()].map((ms) => left.map((it) => it - ms)));
  return [...new Map(later.map((left) => [String(left), left])).values()];
}
const isFirst = (left, timer) => left[timer] <= 0 && left.indexOf(Math.min(...left)) === timer;

test('a timer can fire next exactly when some passage of time allows it', () => {
  const turn = fc.record({ fire: fc.option(fc.nat()), set: fc.array(fc.nat(3), { maxLength: 2 }) });
  const property = fc.property(fc.array(turn, { minLength: 3, maxLength: 4 }), (turns) => {
    let [zone, ways] = [NO_TIMERS, [[]]];
    for (const { fire, set } of turns) {
      const timers = [...ways[0].keys()];
      const ready = timers.filter((timer) => ways.some((left) => isFirst(left, timer)));
      expect(timers.filter((timer) => firing(zone, timer))).toEqual(ready);
      if (fire !== null && ready.length > 0) {
        const timer = ready[fire % ready.length];
        zone = keeping(firing(zone, timer), timers.toSpliced(timer, 1));
        ways = ways.filter((left) => isFirst(left, timer)).map((left) => left.toSpliced(timer, 1));
      }
      zone = later(set.reduce(withTimer, zone));
      ways = wait(ways.map((left) => [...left, ...set]));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});
