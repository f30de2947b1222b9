/** Chooses which routine messages are worth a look. A quiet cluster shows them all. */

/** For each type of message, about how many slots or rounds a second are taken under load. */
const TAKEN_PER_SECOND = 3;
/** Up to this rate nothing is passed over. */
const QUIET_PER_SECOND = 16;
/** Holds while the stride has yet to catch up with a burst. */
export const MAX_TAKEN_PER_SECOND = 64;

interface Flow {
  stride: number;
  seen: number;
  /** In this second. */
  taken: number;
  firstKey: number | undefined;
  lastKey: number;
  seenBefore: number;
}

export class Sampler {
  readonly #flows = new Map<string, Flow>();

  get isSampling(): boolean {
    return [...this.#flows.values()].some(
      ({ stride, taken }) => stride > 1 || taken >= MAX_TAKEN_PER_SECOND,
    );
  }

  /**
   * `key` is the slot or round, if the message has one. Strides are powers of two, so peers that
   * sample apart still pick the same slots, and an Accept is seen with its votes.
   */
  takes(type: string, key?: number): boolean {
    const flow = this.#flows.get(type) ?? this.#add(type);
    flow.seen++;
    flow.lastKey = key ?? flow.seen;
    flow.firstKey ??= flow.lastKey;
    if (flow.lastKey % flow.stride !== 0 || flow.taken >= MAX_TAKEN_PER_SECOND) return false;
    flow.taken++;
    return true;
  }

  /** Called once a second. */
  adapt(): void {
    for (const flow of this.#flows.values()) {
      const advance = flow.lastKey - (flow.firstKey ?? flow.lastKey);
      const rate = Math.min(advance, flow.seen - flow.seenBefore);
      flow.stride =
        rate > QUIET_PER_SECOND ? 2 ** Math.ceil(Math.log2(rate / TAKEN_PER_SECOND)) : 1;
      flow.taken = 0;
      flow.firstKey = undefined;
      flow.seenBefore = flow.seen;
    }
  }

  #add(type: string): Flow {
    const flow = { stride: 1, seen: 0, taken: 0, firstKey: undefined, lastKey: 0, seenBefore: 0 };
    this.#flows.set(type, flow);
    return flow;
  }
}
