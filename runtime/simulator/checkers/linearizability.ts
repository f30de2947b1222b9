/** Checks that concurrent clients saw what one sequential copy of a model could have shown them. */

import { describeData } from '../../trace/summary.ts';
import { type Call, type Finding, type Model, Search } from './linearization-search.ts';

export type { Model };

/** Times are on any one clock. Operations that share an instant count as concurrent. */
export type Operation<Input, Output> = {
  readonly client: number | string;
  readonly input: Input;
  readonly start: number;
} & (
  | {
      readonly outcome: 'ok';
      readonly end: number;
      readonly output: Output;
      /** Its place in the order that the system claims. It is only a hint. */
      readonly rank?: number;
    }
  /** It was refused for certain, so its effect must never appear. */
  | { readonly outcome: 'failed'; readonly end: number }
  /** It may take effect at any time after its start, or never. */
  | { readonly outcome: 'unknown' }
);

export type Verdict<Input, Output> =
  | { readonly verdict: 'linearizable' }
  /** The search reached its limit. Use more keys or fewer clients. */
  | { readonly verdict: 'undecided'; readonly key: string; readonly explanation: string }
  | {
      readonly verdict: 'violation';
      readonly key: string;
      /** The shortest stretch of the key's history that no order explains. */
      readonly window: readonly Operation<Input, Output>[];
      readonly explanation: string;
    };

/** For each key. It bounds both time and memory. */
const MAX_NODES = 2_000_000;
/** Far shorter than any operation. */
const INSTANT = 1e-6;
const MAX_LINES = 40;
const MAX_SUSPECTS = 200;

interface Subject<Input, Output> extends Call<Input, Output> {
  readonly operation: Operation<Input, Output>;
}

export function checkLinearizability<State, Input, Output>(
  model: Model<State, Input, Output>,
  history: Iterable<Operation<Input, Output>>,
  { maxNodes = MAX_NODES } = {},
): Verdict<Input, Output> {
  const byKey = new Map<string, Subject<Input, Output>[]>();
  for (const operation of history) {
    const key = model.keyOf?.(operation.input) ?? '';
    if (!byKey.has(key)) byKey.set(key, []);
    byKey.get(key)?.push(subjectOf(operation));
  }

  let verdict: Verdict<Input, Output> = { verdict: 'linearizable' };
  for (const [key, exact] of byKey) {
    const blur = model.shortcuts?.blur(exact);
    const subjects = blur ? exact.map((call) => ({ ...call, input: blur(call.input) })) : exact;
    const search = (calls: readonly Subject<Input, Output>[]): Finding<State> =>
      new Search(model, calls, [model.initial]).run(maxNodes);
    const ran = subjects.filter(mayHaveRun);
    const isRanked = ran.some((call) => rankOf(call) !== undefined);
    if (isRanked && search(narrowed(ran)).kind === 'order') continue;
    const finding = search(ran);
    if (finding.kind === 'none') return explain(model, key, subjects, finding, maxNodes);
    if (finding.kind === 'limit') {
      const explanation = `gave up on key ${describeData(key)} after ${maxNodes} search nodes`;
      verdict = { verdict: 'undecided', key, explanation };
    }
  }
  return verdict;
}

function rankOf({ operation }: Subject<unknown, unknown>): number | undefined {
  return operation.outcome === 'ok' ? operation.rank : undefined;
}

/**
 * Shrinks each ranked call to its latest instant that keeps the ranks in order. An order that fits
 * these fits the real intervals too, so a false rank can waste time but never pass a bad history.
 */
function narrowed<Call extends Subject<unknown, unknown>>(calls: readonly Call[]): Call[] {
  const ranked = calls.filter((call) => rankOf(call) !== undefined);
  ranked.sort((a, b) => (rankOf(b) ?? 0) - (rankOf(a) ?? 0) || b.end - a.end);
  let instant = Infinity;
  const shrunk = ranked.map((call) => {
    instant = Math.max(call.start, Math.min(call.end, instant - INSTANT));
    return { ...call, start: instant, end: instant };
  });
  return [...shrunk, ...calls.filter((call) => rankOf(call) === undefined)];
}

function subjectOf<Input, Output>(operation: Operation<Input, Output>): Subject<Input, Output> {
  const { input, start } = operation;
  if (operation.outcome !== 'ok')
    return { operation, input, start, end: Infinity, result: undefined };
  const { end, output } = operation;
  if (!(start <= end && end < Infinity)) {
    throw new RangeError(`An operation runs from ${start} to ${end}. Use one monotonic clock.`);
  }
  return { operation, input, start, end, result: { output } };
}

function mayHaveRun({ operation }: Subject<unknown, unknown>): boolean {
  return operation.outcome !== 'failed';
}

/** Finds the earliest end and then the latest start between which the history still fails. */
function explain<State, Input, Output>(
  model: Model<State, Input, Output>,
  key: string,
  all: readonly Subject<Input, Output>[],
  { placed, states }: Extract<Finding<State>, { kind: 'none' }>,
  maxNodes: number,
): Verdict<Input, Output> {
  type Calls = readonly Subject<Input, Output>[];
  const ran = all.filter(mayHaveRun).sort((a, b) => a.start - b.start);
  const ended = ran.filter(({ end }) => end < Infinity).sort((a, b) => a.end - b.end);

  // An operation that crosses an edge of the window may have taken effect outside it.
  const between = (from: number, last: number): Calls => {
    const inside = new Set(ended.slice(0, last + 1).filter(({ start }) => start >= from));
    return ran
      .filter(({ start, end }) => end >= from && start <= (ended[last]?.end ?? 0))
      .map((call) => (inside.has(call) ? call : { ...call, end: Infinity }));
  };
  const search = (calls: Calls, from: number): string => {
    const earlier = ran.filter(({ start }) => start < from);
    const written = earlier.flatMap(({ input }) => model.shortcuts?.writes(input) ?? []);
    const firstStates =
      model.shortcuts || earlier.length === 0 ? [model.initial, ...written] : states;
    return new Search(model, calls, firstStates).run(maxNodes).kind;
  };
  const fails = (from: number, last: number): boolean =>
    search(between(from, last), from) === 'none';

  const last = placed + least(ended.length - 1 - placed, (more) => fails(-Infinity, placed + more));
  const stuck = ended[last] as Subject<Input, Output>;
  const starts = ran.map(({ start }) => start).filter((start) => start <= stuck.start);
  const startAt = (back: number): number => starts.at(-1 - back) ?? -Infinity;
  const from = startAt(least(starts.length, (back) => fails(startAt(back), last)));

  const calls = between(from, last);
  const suspect = all
    .filter((call) => !mayHaveRun(call) && call.start <= stuck.end)
    .slice(-MAX_SUSPECTS)
    .findLast((call) => search([...calls, call], from) === 'order');

  const window = calls.map(({ operation }) => operation);
  const line = (operation: Operation<Input, Output>): string =>
    `${operation === stuck.operation ? '>' : ' '} ${formatOperation(model, operation)}`;
  const lines = window.map(line);
  const excess = lines.length - MAX_LINES;
  if (excess > 0) lines.splice(MAX_LINES / 2, excess, `  (${excess} more)`);
  const explanation = [
    `On key ${describeData(key)}, no order explains: ${formatOperation(model, stuck.operation)}`,
    'The shortest window that fails, whatever came before it:',
    ...lines,
    ...(suspect ? ['It would, had this taken effect:', line(suspect.operation)] : []),
  ].join('\n');
  return { verdict: 'violation', key, window, explanation };
}

/** The least number for which `holds` is true, given that it is for `most`. It is often small. */
function least(most: number, holds: (number: number) => boolean): number {
  let low = 0;
  let high = 0;
  while (high < most && !holds(high)) {
    low = high + 1;
    high = Math.min(most, 2 * high + 1);
  }
  while (low < high) {
    const middle = (low + high) >> 1;
    if (holds(middle)) high = middle;
    else low = middle + 1;
  }
  return high;
}

function formatOperation<Input, Output>(
  model: Model<unknown, Input, Output>,
  operation: Operation<Input, Output>,
): string {
  const { describeInput = describeData, describeOutput = describeData } = model;
  const time = (at: number): number => Number(at.toFixed(3));
  const end = operation.outcome === 'unknown' ? '?' : time(operation.end);
  const outcome = operation.outcome === 'ok' ? describeOutput(operation.output) : operation.outcome;
  const call = `client ${operation.client}: ${describeInput(operation.input)}`;
  return `[${time(operation.start)}, ${end}] ${call} -> ${outcome}`;
}
