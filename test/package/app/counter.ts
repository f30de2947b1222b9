import type { ReadonlyStore, Store } from 'quorate';

export function apply(command: { add: number }, store: Store<number>): number {
  const total = (store.get('total') ?? 0) + command.add;
  store.put('total', total);
  return total;
}

export function query(key: 'total', store: ReadonlyStore<number>): number | undefined {
  return store.get(key);
}
