/**
 * Decides a command that failed to allocate. Another peer may have had the memory, unless the size
 * was a plain mistake. V8's error does not give the size, so the command runs again to show it.
 */
import type { AtomicStore } from '../state-machine.ts';
import { asTrial } from './trial.ts';

/** No peer is taken to grant one array of more than this. */
const MAX_ARRAY_BYTES = 64 * 2 ** 30;

const ARRAYS = /^((Shared)?ArrayBuffer|(Big)?(Int|Uint|Float)\d+(Clamped)?Array)$/;
const BUFFER_ALLOCATORS = ['alloc', 'allocUnsafe', 'allocUnsafeSlow'];

/** Whether the last allocation that fails in `run` would on every host. Leaves the store as it was. */
export function failsEverywhere(store: AtomicStore, run: () => void): boolean {
  let refusedBytes = 0;
  const unwatch = allocators().map(([owner, name]) =>
    watch(owner, name, (bytes) => {
      refusedBytes = bytes;
    }),
  );
  try {
    asTrial(store, run);
    return false;
  } catch {
    return refusedBytes > MAX_ARRAY_BYTES;
  } finally {
    for (const restore of unwatch) restore();
  }
}

function allocators(): (readonly [owner: object, name: string])[] {
  const arrays = Object.getOwnPropertyNames(globalThis).filter((name) => ARRAYS.test(name));
  const buffer: object = Reflect.get(globalThis, 'Buffer');
  return [
    ...arrays.map((name) => [globalThis, name] as const),
    ...BUFFER_ALLOCATORS.map((name) => [buffer, name] as const),
  ];
}

/** Gives the function that puts the original back. */
function watch(owner: object, name: string, refused: (bytes: number) => void): () => void {
  const original = Reflect.get(owner, name);
  const attempt = ([length]: unknown[], allocate: () => object): object => {
    try {
      return allocate();
    } catch (error) {
      refused(Number(length) * (original.BYTES_PER_ELEMENT ?? 1));
      throw error;
    }
  };
  const watched = new Proxy(original, {
    apply: (target, self, args) => attempt(args, () => Reflect.apply(target, self, args)),
    construct: (target, args, made) => attempt(args, () => Reflect.construct(target, args, made)),
  });
  Reflect.set(owner, name, watched);
  return () => void Reflect.set(owner, name, original);
}
