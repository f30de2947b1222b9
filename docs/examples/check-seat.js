// A test of seat.js. Save it as seat.test.js, and run: npx vitest run
import { checkChart } from 'quorate/testing';
import { test } from 'vitest';
import { seat } from './seat.js';

test('nobody is charged for a seat that has been freed', () =>
  checkChart(seat, {
    events: [{ type: 'hold', buyer: 'ann' }, { type: 'pay' }, { type: 'release' }],
    effects: { charge: ['receipt 1'] },
    invariant: (_snapshot, effects) => effects.late('charge') === 0,
  }));
