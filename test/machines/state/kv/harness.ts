import { vi } from 'vitest';
import { memoryBackend, StateStore } from '../../../../actors/storage/state/state-store.ts';
import { firstCheckpoint } from '../../../../machines/paxos/durable.ts';
import { foundingMembership } from '../../../../machines/paxos/membership.ts';
import { applyKv, KvError, queryKv } from '../../../../machines/state/kv/machine.ts';

export const ALL = { key: '\0', end: '\0' };

const OWNER = { clusterId: 'kv-test', id: 0 };
const CHECKPOINT = firstCheckpoint(foundingMembership(['127.0.0.1:1']));

export const bytes = (text) => new Uint8Array(Buffer.from(text, 'latin1'));
export const text = (value) => Buffer.from(value).toString('latin1');

/** The result, or the code of the refusal. */
export function outcome(action) {
  try {
    return action();
  } catch (error) {
    if (error instanceof KvError) return error.code;
    throw error;
  }
}

/** The machine on a new store, run as the executor runs it. */
export async function openKv(options = {}) {
  const backend = memoryBackend();
  await StateStore.create(backend, OWNER, CHECKPOINT);
  return reopen(backend, options);
}

async function reopen(backend, options = {}) {
  const { store } = await StateStore.open(backend, options);
  const apply = (command) => store.atomically(() => applyKv(command, store));
  const query = (request) => queryKv(request, store);
  return {
    store,
    apply,
    query,
    put: (key, value = '', options = {}) =>
      apply({ op: 'put', key, value: bytes(value), ...options }),
    get: (key, options = {}) => query({ op: 'range', key, ...options }).entries[0],
    keys: (options = {}) =>
      query({ op: 'range', ...ALL, ...options }).entries.map(({ key }) => key),
    status: () => query({ op: 'status' }),
    refusal: (command) => outcome(() => apply(command)),

    /** The answer, and how many values and journal entries were read for it. */
    measure(request) {
      const spies = [vi.spyOn(store, 'get'), vi.spyOn(store.journal, 'at')];
      const answer = query(request);
      const reads = spies.reduce((sum, spy) => sum + spy.mock.calls.length, 0);
      for (const spy of spies) spy.mockRestore();
      return { ...answer, reads };
    },

    save: () => store.save(CHECKPOINT),

    async restart() {
      await store.save(CHECKPOINT);
      await store.close();
      return reopen(backend);
    },
  };
}
