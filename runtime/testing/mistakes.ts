/** Tells an error that a machine throws on purpose from one that shows a mistake in it. */
import { replace } from './ambient.ts';

/** The engine makes its errors without the global constructors, so those who use them mean to. */
const CONSTRUCTORS = ['TypeError', 'RangeError', 'SyntaxError', 'URIError'] as const;
/** For an error of the engine's that was stored and made again, as a chart's is. */
const ENGINES_WORDS = /^Cannot (read|set) properties of|^\S+ is not (a function|iterable)$/;

const intended = new WeakSet<object>();
const misuses = new WeakSet<object>();

function intend(error: object): object {
  intended.add(error);
  return error;
}

const TRAPS: ProxyHandler<ErrorConstructor> = {
  apply: (real, self, args) => intend(Reflect.apply(real, self, args)),
  construct: (real, args, made) => intend(Reflect.construct(real, args, made)),
};

export function notingIntent<Result>(work: () => Result): Result {
  const restorers = CONSTRUCTORS.map((name) =>
    replace(globalThis, name, new Proxy(globalThis[name] as ErrorConstructor, TRAPS)),
  );
  try {
    return work();
  } finally {
    for (const restore of restorers) restore();
  }
}

/** What Quorate refuses in `work`, such as a value that is not plain, is the machine's mistake. */
export function notingMisuse<Result>(work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    misuses.add(Object(error));
    throw error;
  }
}

export function isMistake(thrown: unknown): boolean {
  if (!(thrown instanceof Error)) return false;
  if (misuses.has(thrown) || thrown.name === 'ReferenceError') return true;
  if (thrown.name === 'TypeError' && ENGINES_WORDS.test(thrown.message)) return true;
  if (intended.has(thrown)) return false;
  const isFromNode = String((thrown as NodeJS.ErrnoException).code).startsWith('ERR_');
  return CONSTRUCTORS.some(
    (name) =>
      Object.getPrototypeOf(thrown) === globalThis[name].prototype ||
      (isFromNode && thrown.name === name),
  );
}
