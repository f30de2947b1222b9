/** The edges between the states of a search, added state by state in the order of their numbers. */

class IntegerList {
  items = new Int32Array(1024);
  length = 0;

  push(item: number): void {
    if (this.length === this.items.length) {
      const items = new Int32Array(2 * this.length);
      items.set(this.items);
      this.items = items;
    }
    this.items[this.length++] = item;
  }
}

export class Graph {
  readonly #targets = new IntegerList();
  /** For each state, where its edges end among the targets. */
  readonly #ends = new IntegerList();

  get bytes(): number {
    return this.#targets.items.byteLength + this.#ends.items.byteLength;
  }

  addEdge(target: number): void {
    this.#targets.push(target);
  }

  endState(): void {
    this.#ends.push(this.#targets.length);
  }

  successorsOf(state: number): Int32Array {
    return this.#targets.items.subarray(this.#ends.items[state - 1] ?? 0, this.#ends.items[state]);
  }

  /**
   * The states from which no path leads to a goal, nearest to the first state first. A state that
   * the search did not expand might lead to one, so it counts as a goal.
   */
  unableToReach(isGoal: (state: number) => boolean): number[] {
    const expanded = this.#ends.length;
    // For each state, a linked list of the edges into it.
    const lastInto = new Int32Array(expanded).fill(-1);
    const earlier = new Int32Array(this.#targets.length);
    const sources = new Int32Array(this.#targets.length);
    const isAble = new Uint8Array(expanded);
    const queue = new IntegerList();
    const mark = (state: number): void => {
      if (!isAble[state]) queue.push(state);
      isAble[state] = 1;
    };
    for (let state = 0, edge = 0; state < expanded; state++) {
      if (isGoal(state)) mark(state);
      for (const target of this.successorsOf(state)) {
        if (target >= expanded) mark(state);
        else {
          sources[edge] = state;
          earlier[edge] = lastInto[target] as number;
          lastInto[target] = edge++;
        }
      }
    }
    for (let place = 0; place < queue.length; place++) {
      let edge = lastInto[queue.items[place] as number] as number;
      for (; edge >= 0; edge = earlier[edge] as number) mark(sources[edge] as number);
    }
    const unable: number[] = [];
    for (let state = 0; state < expanded; state++) if (!isAble[state]) unable.push(state);
    return unable;
  }
}
