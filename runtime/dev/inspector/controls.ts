/** Reads what a page has asked of `quorate dev`. */
import { OperatorError } from '../../../actors/host/operator-error.ts';
import { type Control, LOADS, TIMEOUTS } from '../../inspector/view/wire.ts';
import { oneOf } from '../../settings/values.ts';

const ACTIONS = oneOf<Control['action']>(
  'put',
  'get',
  'load',
  'kill',
  'restart',
  'cut',
  'mend',
  'leader-losing-quorum',
  'chained',
  'heal',
  'timeouts',
  'start',
  'send',
  'delete',
  'submit',
  'clean-start',
);

export function parseControl(request: unknown, seats: readonly number[]): Control {
  const given = Object(request) as Record<string, unknown>;
  const action = ACTIONS.parse(given.action);
  const seatIn = (seat: unknown): number =>
    seats.find((known) => known === seat) ?? refuse(`the peers are ${seats.join(', ')}`);
  const key = (): string => textOf(given.key) || refuse('a key cannot be empty');
  switch (action) {
    case 'put':
      return { action, key: key(), value: textOf(given.value) };
    case 'get':
      return { action, key: key() };
    case 'start':
      return { action, chart: textOf(given.chart), key: key(), input: given.input };
    case 'send':
      return { action, chart: textOf(given.chart), key: key(), event: eventOf(given.event) };
    case 'delete':
      return { action, chart: textOf(given.chart), key: key() };
    case 'submit':
      return { action, event: eventOf(given.event) };
    case 'load':
      return { action, load: oneOf(...LOADS).parse(given.load) };
    case 'timeouts':
      return { action, timeouts: oneOf(...TIMEOUTS).parse(given.timeouts) };
    case 'kill':
    case 'restart':
      return { action, seat: seatIn(given.seat) };
    case 'cut':
    case 'mend': {
      const [a, b] = Array.isArray(given.link) ? given.link : [];
      if (a === b) refuse('a link joins two different peers');
      return { action, link: [seatIn(a), seatIn(b)] };
    }
    default:
      return { action };
  }
}

function eventOf(given: unknown): { type: string } {
  const event = Object(given);
  return typeof event.type === 'string' && event.type ? event : refuse('an event needs a type');
}

function textOf(given: unknown): string {
  return typeof given === 'string' ? given : refuse('keys and values are given as text');
}

function refuse(problem: string): never {
  throw new OperatorError(problem);
}
