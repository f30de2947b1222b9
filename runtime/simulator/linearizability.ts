/** Checks that concurrent clients saw what one sequential copy of a model could have shown them. */
import { type Call, type Model, Search } from './linearization-search.ts';
import { describeData } from './summary.ts';

export type { Model };

/** Times are on any one clock. Operations that share an instant count as concurrent. */
export type Operation<Input, Output> = {
  readonly client: number | string;
  readonly input: Input;
  readonly start: number;
} & (
  | { readonly outcome: 'ok'; readonly end: number; readonly output: Output }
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
  for (const [key, subjects] of byKey) {
    const finding = search(model, subjects.filter(mayHaveRun), [model.initial], maxNodes);
    if (finding.kind === 'none') return explain(model, key, subjects, finding, maxNodes);
    if (finding.kind === 'limit') {
      const explanation = `gave up on key ${describeData(key)} after ${maxNodes} search nodes`;
      verdict = { verdict: 'undecided', key, explanation };
    }
  }
  return verdict;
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

function search<State, Input, Output>(
  model: Model<State, Input, Output>,
  subjects: readonly Subject<Input, Output>[],
  firstStates: readonly State[],
  maxNodes: number,
): ReturnType<Search<State, Input, Output, Subject<Input, Output>>['run']> {
  return new Search<State, Input, Output, Subject<Input, Output>>(model, subjects).run(
    firstStates,
    maxNodes,
  );
}

/** Finds the latest start from which the history fails, whichever known state it starts in. */
function explain<State, Input, Output>(
  model: Model<State, Input, Output>,
  key: string,
  all: readonly Subject<Input, Output>[],
  { stuck, states }: { stuck: Subject<Input, Output>; states: readonly State[] },
  maxNodes: number,
): Verdict<Input, Output> {
  const prefix = all.filter(({ start }) => start <= stuck.end).sort((a, b) => a.start - b.start);
  const ran = prefix.filter(mayHaveRun);
  // An operation that crosses an edge of the window may have taken effect outside it.
  const from = (first: number): Subject<Input, Output>[] => {
    const edge = ran[first]?.start ?? 0;
    return ran
      .filter(({ end }) => end >= edge)
      .map((call) =>
        call.start < edge || call.end > stuck.end ? { ...call, end: Infinity } : call,
      );
  };
  const failsFrom = (first: number): boolean =>
    search(model, from(first), states, maxNodes).kind === 'none';

  let passing = ran.indexOf(stuck) + 1;
  let first = passing - 1;
  for (let stride = 1; first > 0 && !failsFrom(first); stride *= 2) {
    passing = first;
    first = Math.max(0, first - stride);
  }
  while (passing - first > 1) {
    const middle = (first + passing) >> 1;
    if (failsFrom(middle)) first = middle;
    else passing = middle;
  }

  const calls = from(first);
  const firstStates = first > 0 ? states : [model.initial];
  const suspect = prefix
    .filter((call) => !mayHaveRun(call))
    .slice(-MAX_SUSPECTS)
    .findLast((call) => search(model, [...calls, call], firstStates, maxNodes).kind === 'order');

  const window = calls.map(({ operation }) => operation);
  const line = (operation: Operation<Input, Output>): string =>
    `${operation === stuck.operation ? '>' : ' '} ${formatOperation(model, operation)}`;
  const lines = window.map(line);
  const excess = lines.length - MAX_LINES;
  if (excess > 0) lines.splice(MAX_LINES / 2, excess, `  (${excess} more)`);
  const explanation = [
    `On key ${describeData(key)}, no order explains: ${formatOperation(model, stuck.operation)}`,
    first > 0 ? 'The shortest window, from any earlier state:' : 'From the first state:',
    ...lines,
    ...(suspect ? ['It would, had this taken effect:', line(suspect.operation)] : []),
  ].join('\n');
  return { verdict: 'violation', key, window, explanation };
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
