/**
 * Notices a machine reading the host's clock or random source. The real function still answers, and
 * outside `notingReads` nothing is noted, so other code in the process sees no difference.
 */
import nodeCrypto from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import { isInStep } from '../../machines/state/durable/ambient.ts';

export interface AmbientRead {
  readonly source: string;
  /** The line of the stack that made it. */
  readonly place: string;
}

const AGREED_IN_STEP = ['crypto.randomUUID()', 'performance.now()'];
const MAX_FRAMES = 200;
const LOGGER_WORDS = ['log', 'logger', 'logging', 'console'];
const LOGGER_METHODS = ['trace', 'debug', 'info', 'warn', 'error'];

let reads: AmbientRead[] | undefined;
let watchers = 0;
let restorers: (() => void)[] = [];

/** Replaces a property, and gives the function that puts it back. */
export function replace(owner: object, name: string, value: unknown): () => void {
  const before = Object.getOwnPropertyDescriptor(owner, name);
  const { enumerable = false } = before ?? {};
  Reflect.defineProperty(owner, name, { value, enumerable, configurable: true, writable: true });
  return () =>
    void (before
      ? Reflect.defineProperty(owner, name, before)
      : Reflect.deleteProperty(owner, name));
}

function sources(): [label: string, owner: object, names: string[]][] {
  const random = ['randomUUID', 'randomBytes', 'randomInt', 'randomFill', 'randomFillSync'];
  return [
    ['Date', Date, ['now']],
    ['Math', Math, ['random']],
    ['performance', performance, ['now']],
    ['process.hrtime', process.hrtime, ['bigint']],
    ['process', process, ['hrtime', 'uptime']],
    ['crypto', nodeCrypto.webcrypto, ['randomUUID', 'getRandomValues']],
    ['crypto', nodeCrypto, [...random, 'generateKeySync', 'generateKeyPairSync']],
  ];
}

/** For a whole simulation, since it is slow to bring the named imports of `node:` modules along. */
export function watchAmbient(): () => void {
  if (watchers++ === 0) {
    restorers = sources().flatMap(([label, owner, names]) =>
      names.map((name) => {
        const apply = (real: () => unknown, self: unknown, args: unknown[]): unknown => {
          const source = `${label}.${name}()`;
          if (!(AGREED_IN_STEP.includes(source) && isInStep())) note(source, apply);
          return Reflect.apply(real, self, args);
        };
        return replace(owner, name, new Proxy(Reflect.get(owner, name), { apply }));
      }),
    );
    syncBuiltinESMExports();
  }
  return () => {
    if (--watchers > 0) return;
    for (const restore of restorers) restore();
    syncBuiltinESMExports();
  };
}

const DATE_TRAPS: ProxyHandler<DateConstructor> = {
  apply(real) {
    note('Date()', DATE_TRAPS.apply);
    return real();
  },
  construct(real, args, made) {
    if (args.length === 0) note('new Date()', DATE_TRAPS.construct);
    return Reflect.construct(real, args, made);
  },
};

/** Adds to `found` the first read that `work` makes. */
export function notingReads<Result>(found: AmbientRead[], work: () => Result): Result {
  const restore = replace(globalThis, 'Date', new Proxy(Date, DATE_TRAPS));
  reads = found;
  try {
    return work();
  } finally {
    reads = undefined;
    restore();
  }
}

function note(source: string, trap: Parameters<typeof Error.captureStackTrace>[1]): void {
  const found = reads;
  if (!found || found.length > 0) return;
  const { stackTraceLimit } = Error;
  // Whatever formats the stack may read a clock itself.
  reads = undefined;
  try {
    Error.stackTraceLimit = MAX_FRAMES;
    const holder = { stack: '' };
    Error.captureStackTrace(holder, trap);
    const frames = String(holder.stack).split('\n').slice(1);
    const end = frames.findIndex((frame) => frame.includes(notingReads.name));
    if (frames.slice(0, end < 0 ? undefined : end).some(isLogger)) return;
    found.push({ source, place: frames[0]?.trim() ?? '' });
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
    reads = found;
  }
}

/** A logger stamps its lines, and that decides nothing. Only its name tells it from other code. */
function isLogger(frame: string): boolean {
  const name = /at (.*?) \(/.exec(frame)?.[1] ?? '';
  const words =
    name
      .replace(/([a-z])([A-Z])/g, '$1 $2')
      .toLowerCase()
      .match(/[a-z]+/g) ?? [];
  const method = /(\w+)\]?$/.exec(name)?.[1] ?? '';
  return words.some((word) => LOGGER_WORDS.includes(word)) || LOGGER_METHODS.includes(method);
}
