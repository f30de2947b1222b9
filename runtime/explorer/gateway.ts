/**
 * A gateway with the real rules for batches in flight. In place of its queue and its timers, any
 * waiting request may leave at any moment, in a batch of its own.
 */
import { type Ballot, NO_BALLOT } from '../../machines/paxos/ballot.ts';
import type { Flight, Settlement } from '../../machines/paxos/flights.ts';
import type { PeerId } from '../../machines/paxos/membership.ts';
import type { Inbox, Send } from '../../machines/paxos/messages.ts';
import { type Bounds, nameOf } from './bounds.ts';
import type { Fact } from './facts.ts';
import { Violation } from './invariants.ts';
import type { Subject } from './subject.ts';
import { commandsOf, showValue } from './wording.ts';

/** Above the ids of `requests`. Every gateway uses the same ones. */
const FIRST_ID = 10;

interface ClientFlight extends Flight {
  /** Its place among the peer's `clients`. An empty batch has none. */
  readonly request: number | undefined;
}

export interface GatewayState {
  /** The leader that it can reach. */
  readonly ballot: Ballot;
  readonly lastExecuted: number;
  readonly flights: readonly ClientFlight[];
  /** A bit for each request that is in flight or has its answer. */
  readonly taken: number;
  readonly hold: 'off' | 'landing' | 'landed';
}

export type GatewayInput =
  | { readonly kind: 'launch'; readonly request: number | undefined; readonly name: string }
  | { readonly kind: 'repeat'; readonly id: number };

/** Its clients' requests die with a peer, so `taken` is all that a restart keeps. */
export function freshGateway(taken = 0): GatewayState {
  return { ballot: NO_BALLOT, lastExecuted: 0, flights: [], taken, hold: 'off' };
}

export function launches(
  state: GatewayState,
  clients: readonly string[],
  rules: Subject['flights'],
): GatewayInput[] {
  const { ballot, flights, taken, hold } = state;
  if (ballot === NO_BALLOT || hold !== 'off') return [];
  const inputs = clients.flatMap((name, request): GatewayInput[] =>
    taken & (1 << request) ? [] : [{ kind: 'launch', request, name }],
  );
  if (flights.at(-1)?.ballot !== ballot && rules.hasUnsettled(flights, ballot)) {
    inputs.push({ kind: 'launch', request: undefined, name: 'empty' });
  }
  return inputs;
}

export interface Environment {
  readonly self: PeerId;
  readonly bounds: Bounds;
  readonly rules: Subject['flights'];
  readonly facts: Fact[];
  readonly send: Send;
}

/** `count` is how many batches this peer has sent before, in all its lives. */
export function launch(
  state: GatewayState,
  { request, name }: GatewayInput & { kind: 'launch' },
  count: number,
  environment: Environment,
): GatewayState {
  const { self, rules, facts } = environment;
  const { ballot, flights, taken } = state;
  const inLog = rules.needsSlot(flights, ballot, name === 'read' || name === 'empty' ? 0 : 1);
  const flight = { id: FIRST_ID + count, ballot, inLog, request };
  if (name === 'read') facts.push({ peer: self, kind: 'readBegan', id: readId(self, flight) });
  transmit(flight, environment);
  const bit = request === undefined ? 0 : 1 << request;
  return { ...state, flights: [...flights, flight], taken: taken | bit };
}

export function transmit(flight: ClientFlight, environment: Environment): void {
  const { self, rules, facts, send } = environment;
  const commands = commandsOf(commandIn(flight, environment));
  rules.launch(self, flight, commands, (to, address, message) => {
    if (message.type === 'propose')
      facts.push({ peer: self, kind: 'requested', value: message.value });
    send(to, address, message);
  });
}

export function receive(
  before: GatewayState,
  message: Inbox['gateway'],
  environment: Environment,
): GatewayState {
  const state = follow(before, message, environment);
  if (state.hold !== 'landing' || state.flights.length > 0) return state;
  environment.send(environment.self, 'handover', { type: 'landed' });
  return { ...state, hold: 'landed' };
}

function follow(
  state: GatewayState,
  message: Inbox['gateway'],
  environment: Environment,
): GatewayState {
  const { self, rules } = environment;
  const { flights } = state;
  switch (message.type) {
    case 'apply': {
      const { index: lastExecuted, value } = message;
      if (value.kind !== 'batch') return { ...state, lastExecuted };
      const settlement = rules.onApply(flights, self, value);
      if (settlement.applied)
        checkAnswer(settlement, settlement.applied, showValue(value), environment);
      return { ...settle(state, settlement, environment), lastExecuted };
    }
    case 'serve':
      return settle(state, rules.onServe(flights, message.id), environment);
    case 'refused':
      return settle(state, rules.onRefused(flights, message.id), environment);
    case 'leadership': {
      const ballot = message.reachable ? message.leader : NO_BALLOT;
      return { ...settle(state, rules.onLeader(flights, ballot), environment), ballot };
    }
    case 'restored': {
      const { lastExecuted } = message.checkpoint;
      return { ...settle(state, rules.onRestored(flights), environment), lastExecuted };
    }
    case 'hold':
      return { ...state, hold: message.held ? 'landing' : 'off' };
    default:
      return state;
  }
}

function settle(
  state: GatewayState,
  settlement: Settlement<ClientFlight>,
  environment: Environment,
): GatewayState {
  const { self: peer, bounds, facts } = environment;
  const { open, voided, readable, applied } = settlement;
  const { lastExecuted } = state;
  for (const flight of applied ? [...readable, applied] : readable) {
    if (nameIn(flight, environment) !== 'read') continue;
    facts.push({ peer, kind: 'readServed', id: readId(peer, flight), lastExecuted });
  }
  let { taken } = state;
  for (const flight of voided) {
    if (flight.request === undefined) continue;
    const name = nameIn(flight, environment);
    if (bounds.retries) taken &= ~(1 << flight.request);
    else if (name !== 'read') facts.push({ peer, kind: 'denied', request: name });
  }
  return { ...state, flights: open, taken };
}

function checkAnswer(
  { open }: Settlement<ClientFlight>,
  flight: ClientFlight,
  ran: string,
  environment: Environment,
): void {
  const who = nameOf(environment.self);
  const name = nameIn(flight, environment);
  if (ran !== commandIn(flight, environment)) {
    throw new Violation(
      'a command gets its own answer',
      `${who} answers ${name} by running ${ran}`,
    );
  }
  if (open.some(({ inLog, id }) => !inLog && id < flight.id)) {
    throw new Violation(
      'reads do not see later requests',
      `${who} runs ${name} before an earlier read`,
    );
  }
}

function nameIn({ request }: ClientFlight, { self, bounds }: Environment): string {
  return bounds.clients?.[nameOf(self)]?.[request ?? -1] ?? 'empty';
}

function commandIn(flight: ClientFlight, environment: Environment): string {
  return nameIn(flight, environment).replace('read', 'empty');
}

/** A read that is sent again is still the same read. */
function readId(self: PeerId, { request = 0 }: ClientFlight): number {
  return 10 * (self + 1) + request;
}
