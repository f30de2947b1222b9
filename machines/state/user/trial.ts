import type { AtomicStore } from '../state-machine.ts';

/** Gives what `work` returns, or throws as it does. Either way the store is left as it was. */
export function asTrial<Result>(store: AtomicStore, work: () => Result): Result {
  let returned: { readonly result: Result } | undefined;
  try {
    return store.atomically(() => {
      returned = { result: work() };
      throw new Error('it was only a trial');
    });
  } catch (thrown) {
    if (returned) return returned.result;
    throw thrown;
  }
}
