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
  /** Whether this output shows that the state, whatever it was, did not change. Only for speed. */
  isReadOnly?(input: Input, output: Output): boolean;
  /** Equal only for equal states. By default, the state as JSON. */
  fingerprint?(state: State): string;
  describeInput?(input: Input): string;
  describeOutput?(output: Output): string;
}

export interface Call<Input, Output> {
  readonly input: Input;
  /** Absent if any output will do. */
  readonly result: { readonly output: Output } | undefined;
  readonly start: number;
  /** Infinity if the call may take effect at any later time, or never. */
  readonly end: number;
}

export type Finding<State, Subject> =
  | { readonly kind: 'order' | 'limit' }
  /** No order gets past the end of `stuck`. `states` are all that the search met. */
  | { readonly kind: 'none'; readonly stuck: Subject; readonly states: readonly State[] };

/** A point in the search. Calls are numbered in the order of their ends. */
interface Node<State> {
  readonly state: State;
  /** Every call before this one has been placed, and so have those `ahead`. */
  readonly due: number;
  readonly ahead: readonly number[];
  /** One bit for each optional call that has been placed. */
  readonly spent: bigint;
}

export class Search<State, Input, Output, Subject extends Call<Input, Output>> {
  readonly #model: Model<State, Input, Output>;
  readonly #required: Subject[];
  readonly #optional: { call: Subject; bit: bigint; twin: bigint }[] = [];
  /** For each required call, itself and the later ones that start before it ends. */
  readonly #open: number[][] = [];
  readonly #seen = new Map<string, bigint[]>();
  readonly #states = new Map<string, State>();
  visited = 0;

  constructor(model: Model<State, Input, Output>, calls: readonly Subject[]) {
    this.#model = model;
    this.#required = calls.filter(({ end }) => end < Infinity).sort((a, b) => a.end - b.end);

    const waiting = [...this.#required.entries()].sort(([, a], [, b]) => b.start - a.start);
    let open: number[] = [];
    for (const [due, { end }] of this.#required.entries()) {
      open = open.filter((number) => number >= due);
      while (waiting.length > 0 && (waiting.at(-1) as [number, Subject])[1].start <= end) {
        open.push((waiting.pop() as [number, Subject])[0]);
      }
      this.#open.push(open.sort((a, b) => a - b));
    }

    // Of optional calls that are alike, the earliest serves as well as any, so it goes first.
    const optional = calls.filter(({ end }) => end === Infinity).sort((a, b) => a.start - b.start);
    for (const call of optional) {
      const twin = this.#optional.findLast(
        (other) => isSame(other.call.input, call.input) && isSame(other.call.result, call.result),
      );
      this.#optional.push({
        call,
        bit: 1n << BigInt(this.#optional.length),
        twin: twin?.bit ?? 0n,
      });
    }
  }

  run(firstStates: readonly State[], maxNodes: number): Finding<State, Subject> {
    const roots = firstStates.map((state) => ({ state, due: 0, ahead: [], spent: 0n }));
    const stack: Iterator<Node<State>>[] = [roots.filter((root) => this.#isNew(root)).values()];
    let furthest = 0;
    for (let top = stack.at(-1); top; top = stack.at(-1)) {
      const next = top.next();
      if (next.done) {
        stack.pop();
        continue;
      }
      if (next.value.due === this.#required.length) return { kind: 'order' };
      if (this.visited > maxNodes) return { kind: 'limit' };
      furthest = Math.max(furthest, next.value.due);
      stack.push(this.#successors(next.value));
    }
    const stuck = this.#required[furthest] as Subject;
    return { kind: 'none', stuck, states: [...this.#states.values()] };
  }

  *#successors(node: Node<State>): Generator<Node<State>> {
    const choices: Node<State>[] = [];
    for (const number of this.#open[node.due] ?? []) {
      if (node.ahead.includes(number)) continue;
      const call = this.#required[number] as Subject;
      const after = this.#attempt(node.state, call);
      if (!after) continue;
      const choice = place(node, number, after[0]);
      // A read that fits now is never better placed later.
      if (call.result && this.#model.isReadOnly?.(call.input, call.result.output)) {
        if (this.#isNew(choice)) yield choice;
        return;
      }
      choices.push(choice);
    }
    for (const choice of choices) if (this.#isNew(choice)) yield choice;

    // All of these are noted before any is explored, which rules out most chains of them.
    const { end } = this.#required[node.due] as Subject;
    const gambles: Node<State>[] = [];
    for (const { call, bit, twin } of this.#optional) {
      if (call.start > end) break;
      const after = (node.spent & (bit | twin)) === twin && this.#attempt(node.state, call);
      const gamble = after && { ...node, state: after[0], spent: node.spent | bit };
      if (gamble && this.#isNew(gamble)) gambles.push(gamble);
    }
    yield* gambles;
  }

  #attempt(state: State, { input, result }: Subject): readonly [State, Output] | undefined {
    const after = this.#model.apply(state, input);
    return !result || isSame(after[1], result.output) ? after : undefined;
  }

  /** A node that has spent more optional calls than one like it can do nothing that one cannot. */
  #isNew({ state, due, ahead, spent }: Node<State>): boolean {
    const fingerprint = this.#model.fingerprint?.(state) ?? JSON.stringify(state);
    const key = `${due} ${ahead} ${fingerprint}`;
    const alike = this.#seen.get(key) ?? [];
    if (alike.some((other) => (other & spent) === other)) return false;
    this.#seen.set(key, [...alike, spent]);
    this.#states.set(fingerprint, state);
    this.visited += 1 + alike.length;
    return true;
  }
}

function place<State>(node: Node<State>, number: number, state: State): Node<State> {
  const ahead = [...node.ahead, number].sort((a, b) => a - b);
  let { due } = node;
  for (; ahead[0] === due; due++) ahead.shift();
  return { state, due, ahead, spent: node.spent };
}

function isSame(a: unknown, b: unknown): boolean {
  return a === b || (typeof a === 'object' && isDeepStrictEqual(a, b));
}
