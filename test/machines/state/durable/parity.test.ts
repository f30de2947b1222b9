import { test, vi } from 'vitest';
import * as xstate from 'xstate';
import { ALL_EVENTS, compare } from './parity.ts';

// XState warns of each event for a child that has ended, and binds its logger as it loads.
vi.hoisted(() => {
  for (const method of ['log', 'warn']) vi.spyOn(console, method).mockImplementation(() => {});
});

test.each(Object.keys(ALL_EVENTS))('%s reaches the states that createActor does', (name) =>
  compare(xstate, name, 1),
);
