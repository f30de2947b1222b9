const AWAKE = 0;
const ASLEEP = 1;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** One shared word, on which one thread sleeps without blocking and another wakes it. */
export class Doorbell {
  readonly #word: Int32Array;
  /** `Atomics.waitAsync` alone does not keep a thread's event loop alive. */
  #keepAlive: NodeJS.Timeout | undefined;

  constructor(buffer: SharedArrayBuffer, byteOffset: number) {
    this.#word = new Int32Array(buffer, byteOffset, 1);
  }

  get hasSleeper(): boolean {
    return Atomics.load(this.#word, 0) === ASLEEP;
  }

  /** Costs a system call only if the other side sleeps. */
  ring(): void {
    if (Atomics.exchange(this.#word, 0, AWAKE) === ASLEEP) Atomics.notify(this.#word, 0);
  }

  /** Calls `wake` in a later turn of the event loop: the next if `isReady`, else after a ring. */
  sleep(isReady: () => boolean, wake: () => void): void {
    // Announce, then look: work that comes after the look finds the announcement, and rings.
    Atomics.store(this.#word, 0, ASLEEP);
    if (isReady()) Atomics.store(this.#word, 0, AWAKE);
    const wait = Atomics.waitAsync(this.#word, 0, ASLEEP);
    if (!wait.async) {
      setImmediate(wake);
      return;
    }
    this.#keepAlive ??= setInterval(() => {}, LONGEST_TIMER_MS);
    // Outside the promise, a throw is an uncaught exception rather than a rejection.
    void wait.value.then(() => queueMicrotask(wake));
  }

  /** For the side that sleeps: ends its sleep, and lets its thread exit. */
  release(): void {
    clearInterval(this.#keepAlive);
    this.#keepAlive = undefined;
    this.ring();
  }
}
