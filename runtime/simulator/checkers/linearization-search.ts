/**
 * The search for an order of operations that a sequential model allows. It is depth first and
 * remembers where it has been (Wing and Gong's algorithm, with Lowe's memo).
 */
import { isDeepStrictEqual } from 'node:util';

export interface Model<State, Input, Output> {
  readonly initial: State;
  /** Pure. Outputs are compared deeply. */
  apply(state: State, input: Input): readonly [State, Output];
  /** Operations with different keys must not affect each other: each key starts from `initial`. */
  keyOf?(input: Input): string;
  /** Equal only for equal states. By default, the state as JSON. */
  fingerprint?(state: State): string;
  describeInput?(input: Input): string;
  describeOutput?(output: Output): string;
  readonly shortcuts?: Shortcuts<State, Input, Output>;
}

/** Facts about a model that change no verdict, but let the search cope with many clients at once. */
export interface Shortcuts<State, Input, Output> {
  /** Whether this output shows that the state, whatever it was, did not change. */
  isReadOnly(input: Input, output: Output): boolean;
  /** The state that this output needs, if only one will do. */
  needs(input: Input, output: Output): readonly [State] | undefined;
  /** Every state to which this input can change another. */
  writes(input: Input): readonly State[];
  /** Returns a function that makes inputs equal if these calls cannot tell them apart. */
  blur(calls: readonly Call<Input, Output>[]): (input: Input) => Input;
}

export interface Call<Input, Output> {
  readonly input: Input;
  /** Absent if any output will do. */
  readonly result: { readonly output: Output } | undefined;
  readonly start: number;
  /** Infinity if the call may take effect at any later time, or never. */
  readonly end: number;
}

export type Finding<State> =
  | { readonly kind: 'order' | 'limit' }
  /** `states` are those that the search met, and `placed` the most calls it put behind it. */
  | { readonly kind: 'none'; readonly placed: number; readonly states: readonly State[] };

/** A point in the search. Required calls are numbered in the order of their ends. */
interface Node<State> {
  readonly state: State;
  readonly fingerprint: string;
  /** Every call before this one has been placed, and so have those `ahead`. */
  readonly due: number;
  readonly ahead: readonly number[];
  /** One bit for each optional call that has been placed. */
  readonly spent: bigint;
}

export class Search<State, Input, Output> {
  readonly #model: Model<State, Input, Output>;
  readonly #firstStates: readonly State[];
  readonly #required: Call<Input, Output>[];
  readonly #optional: { call: Call<Input, Output>; bit: bigint; twin: bigint }[] = [];
  /** For each required call, itself and the later ones that start before it ends. */
  readonly #open: number[][] = [];
  /** For each state that can arise only once, the required calls that need it. */
  readonly #dependants = new Map<string, number[]>();
  readonly #seen = new Map<string, bigint[]>();
  readonly #states = new Map<string, State>();
  #work = 0;

  constructor(
    model: Model<State, Input, Output>,
    calls: readonly Call<Input, Output>[],
    firstStates: readonly State[],
  ) {
    this.#model = model;
    this.#firstStates = firstStates;
    this.#required = calls.filter(({ end }) => end < Infinity).sort((a, b) => a.end - b.end);
    this.#findOpenCalls();
    this.#findDependants(calls);

    // Of optional calls that are alike, the earliest serves as well as any, so it goes first.
    const optional = calls.filter(({ end }) => end === Infinity).sort((a, b) => a.start - b.start);
    for (const call of optional) {
      const twin = this.#optional.findLast((other) => isAlike(other.call, call))?.bit ?? 0n;
      this.#optional.push({ call, bit: 1n << BigInt(this.#optional.length), twin });
    }
  }

  run(maxNodes: number): Finding<State> {
    const roots = this.#firstStates
      .map((state) => ({ ...this.#in(state), due: 0, ahead: [], spent: 0n }))
      .filter((root) => this.#isNew(root));
    const stack: Iterator<Node<State>>[] = [roots.values()];
    let placed = 0;
    for (let top = stack.at(-1); top; top = stack.at(-1)) {
      const next = top.next();
      if (next.done) {
        stack.pop();
        continue;
      }
      if (next.value.due === this.#required.length) return { kind: 'order' };
      if (this.#work > maxNodes) return { kind: 'limit' };
      placed = Math.max(placed, next.value.due);
      stack.push(this.#successors(next.value));
    }
    return { kind: 'none', placed, states: [...this.#states.values()] };
  }

  #findOpenCalls(): void {
    const waiting = this.#required.map(({ start }, number) => ({ start, number }));
    waiting.sort((a, b) => b.start - a.start);
    let open: number[] = [];
    for (const [due, { end }] of this.#required.entries()) {
      const started = waiting.splice(waiting.findLastIndex(({ start }) => start > end) + 1);
      open = [...open.filter((number) => number >= due), ...started.map(({ number }) => number)];
      this.#open.push(open.sort((a, b) => a - b));
    }
  }

  #findDependants(calls: readonly Call<Input, Output>[]): void {
    const { shortcuts } = this.#model;
    if (!shortcuts) return;
    const sources = new Map<string, number>();
    for (const state of [
      ...this.#firstStates,
      ...calls.flatMap((c) => shortcuts.writes(c.input)),
    ]) {
      const { fingerprint } = this.#in(state);
      sources.set(fingerprint, (sources.get(fingerprint) ?? 0) + 1);
    }
    for (const [number, { input, result }] of this.#required.entries()) {
      const needed = result && shortcuts.needs(input, result.output);
      const fingerprint = needed && this.#in(needed[0]).fingerprint;
      if (fingerprint === undefined || sources.get(fingerprint) !== 1) continue;
      if (!this.#dependants.has(fingerprint)) this.#dependants.set(fingerprint, []);
      this.#dependants.get(fingerprint)?.push(number);
    }
  }

  *#successors(node: Node<State>): Generator<Node<State>> {
    const choices: { call: Call<Input, Output>; next: Node<State> }[] = [];
    // Of calls that are alike, the one that must end first goes first.
    const isRival = (call: Call<Input, Output>, { fingerprint }: Node<State>): boolean =>
      choices.some((other) => other.next.fingerprint === fingerprint && isAlike(other.call, call));

    for (const number of this.#open[node.due] ?? []) {
      const call = this.#required[number] as Call<Input, Output>;
      const next = !node.ahead.includes(number) && this.#attempt(node, call, number);
      if (!next) continue;
      // A read that fits now is never better placed later.
      if (call.result && this.#model.shortcuts?.isReadOnly(call.input, call.result.output)) {
        if (this.#isNew(next)) yield next;
        return;
      }
      if (!isRival(call, next)) choices.push({ call, next });
    }
    for (const { next } of choices) if (this.#isNew(next)) yield next;

    // All of these are noted before any is explored, which rules out most chains of them.
    const { end } = this.#required[node.due] as Call<Input, Output>;
    const gambles: Node<State>[] = [];
    for (const { call, bit, twin } of this.#optional) {
      if (call.start > end) break;
      const next = (node.spent & (bit | twin)) === twin && this.#attempt(node, call);
      const gamble = next && !isRival(call, next) && { ...next, spent: node.spent | bit };
      if (gamble && this.#isNew(gamble)) gambles.push(gamble);
    }
    yield* gambles;
  }

  /** Places the call, unless its output is wrong or it ends a state that another call still needs. */
  #attempt(node: Node<State>, call: Call<Input, Output>, number?: number): Node<State> | undefined {
    const [state, output] = this.#model.apply(node.state, call.input);
    if (call.result && !isSame(output, call.result.output)) return undefined;
    const after = this.#in(state);
    const isLeft = (other: number): boolean =>
      other >= node.due && other !== number && !node.ahead.includes(other);
    const isChange = after.fingerprint !== node.fingerprint;
    if (isChange && this.#dependants.get(node.fingerprint)?.some(isLeft)) return undefined;

    const ahead = number === undefined ? [...node.ahead] : [...node.ahead, number];
    let { due } = node;
    for (ahead.sort((a, b) => a - b); ahead[0] === due; due++) ahead.shift();
    return { ...after, due, ahead, spent: node.spent };
  }

  #in(state: State): Pick<Node<State>, 'state' | 'fingerprint'> {
    return { state, fingerprint: this.#model.fingerprint?.(state) ?? JSON.stringify(state) };
  }

  /** A node that has spent more optional calls than one like it can do nothing that one cannot. */
  #isNew({ state, fingerprint, due, ahead, spent }: Node<State>): boolean {
    const key = `${due} ${ahead} ${fingerprint}`;
    const alike = this.#seen.get(key) ?? [];
    if (alike.some((other) => (other & spent) === other)) return false;
    this.#seen.set(key, [...alike.filter((other) => (other & spent) !== spent), spent]);
    this.#states.set(fingerprint, state);
    this.#work += 1 + alike.length;
    return true;
  }
}

function isAlike(a: Call<unknown, unknown>, b: Call<unknown, unknown>): boolean {
  return isSame(a.input, b.input) && isSame(a.result, b.result);
}

function isSame(a: unknown, b: unknown): boolean {
  return a === b || (typeof a === 'object' && isDeepStrictEqual(a, b));
}
