/** While a chart takes a step, the global clock and random sources give the same on every peer. */

let nowMs = 0;
let seed = '';
let state: Uint32Array | undefined;
let agreed: { readonly real: DateConstructor; readonly proxy: DateConstructor } | undefined;

/** Marks the agreed `Math.random`. A module may have another copy of Quorate than its peer. */
const AGREED = Symbol.for('quorate.agreed');
Reflect.set(random, AGREED, true);

export function isInStep(): boolean {
  return AGREED in Reflect.get(Math, 'random');
}

export function withAmbient<Result>(timeMs: number, stepSeed: string, work: () => Result): Result {
  const outer = { nowMs, seed, state };
  const { Date: realDate, crypto: source } = globalThis;
  const realRandom = Reflect.get(Math, 'random');
  const realUuid = source?.randomUUID;
  nowMs = timeMs;
  seed = stepSeed;
  state = undefined;
  globalThis.Date = agreedDate(realDate);
  Reflect.set(Math, 'random', random);
  if (source) source.randomUUID = randomUuid as typeof realUuid;
  try {
    return work();
  } finally {
    globalThis.Date = realDate;
    Reflect.set(Math, 'random', realRandom);
    if (source) source.randomUUID = realUuid;
    ({ nowMs, seed, state } = outer);
  }
}

function agreedDate(real: DateConstructor): DateConstructor {
  if (agreed?.real === real || agreed?.proxy === real) return agreed.proxy;
  const now = (): number => nowMs;
  const proxy = new Proxy(real, {
    apply: () => new real(nowMs).toUTCString(),
    construct: (_, args, made) => Reflect.construct(real, args.length > 0 ? args : [nowMs], made),
    get: (_, key) => (key === 'now' ? now : Reflect.get(real, key)),
  });
  agreed = { real, proxy };
  return proxy;
}

/** Four hashes of the seed, each stepped as a counter and then mixed. */
function next32(): number {
  state ??= Uint32Array.from([0x9e3779b1, 0x85ebca6b, 0xc2b2ae35, 0x27d4eb2f], (factor) => {
    let hash = factor;
    for (let at = 0; at < seed.length; at++)
      hash = mix(Math.imul(hash ^ seed.charCodeAt(at), factor));
    return hash;
  });
  let result = 0;
  for (const [lane, word] of state.entries()) {
    state[lane] = word + 0x9e3779b9;
    result = mix(result ^ word);
  }
  return result >>> 0;
}

function mix(word: number): number {
  const once = Math.imul(word ^ (word >>> 16), 0x7feb352d);
  const twice = Math.imul(once ^ (once >>> 15), 0x846ca68b);
  return twice ^ (twice >>> 16);
}

function random(): number {
  return (next32() * 2 ** 21 + (next32() >>> 11)) / 2 ** 53;
}

function randomUuid(): string {
  return 'xxxxxxxx-xxxx-4xxx-yxxx-xxxxxxxxxxxx'.replace(/[xy]/g, (digit) =>
    (digit === 'x' ? next32() & 15 : 8 + (next32() & 3)).toString(16),
  );
}
