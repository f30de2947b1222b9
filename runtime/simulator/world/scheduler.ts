/** The one queue of everything that is going to happen, in virtual time. */

export interface Task {
  atMs: number;
  /** Breaks ties, so that tasks due at one time run in the order they were made. */
  readonly turn: number;
  /** Absent once it is cancelled. */
  run: (() => void) | undefined;
}

export class Scheduler {
  nowMs = 0;
  readonly #heap: Task[] = [];
  #turn = 0;

  at(atMs: number, run: () => void): Task {
    const task = { atMs, turn: this.#turn++, run };
    this.add(task);
    return task;
  }

  /** A task that was held up keeps its turn, so nothing made after it gets ahead. */
  add(task: Task): void {
    task.atMs = Math.max(task.atMs, this.nowMs);
    const heap = this.#heap;
    let place = heap.length;
    while (place > 0) {
      const parent = (place - 1) >> 1;
      if (!isBefore(task, heap[parent] as Task)) break;
      heap[place] = heap[parent] as Task;
      place = parent;
    }
    heap[place] = task;
  }

  /** Moves time on to the next task and runs it, unless there is none by `untilMs`. */
  runNext(untilMs: number): boolean {
    for (let task = this.#heap[0]; task && task.atMs <= untilMs; task = this.#heap[0]) {
      this.#removeFirst();
      if (!task.run) continue;
      this.nowMs = task.atMs;
      task.run();
      return true;
    }
    return false;
  }

  #removeFirst(): void {
    const heap = this.#heap;
    const last = heap.pop() as Task;
    if (heap.length === 0) return;
    let place = 0;
    for (let child = 1; child < heap.length; child = 2 * place + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1] as Task, heap[child] as Task))
        child++;
      if (!isBefore(heap[child] as Task, last)) break;
      heap[place] = heap[child] as Task;
      place = child;
    }
    heap[place] = last;
  }
}

function isBefore(a: Task, b: Task): boolean {
  return a.atMs === b.atMs ? a.turn < b.turn : a.atMs < b.atMs;
}
