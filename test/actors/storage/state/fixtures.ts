import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { StateStore } from '../../../../actors/storage/state/state-store.ts';
import { firstCheckpoint } from '../../../../machines/paxos/durable.ts';
import { foundingMembership } from '../../../../machines/paxos/membership.ts';

export const identity = { clusterId: 'blue', id: 0 };

export const checkpointAt = (lastExecuted: number) => ({
  ...firstCheckpoint(foundingMembership(['a:1', 'b:1', 'c:1'])),
  lastExecuted,
});

export const bytesOf = (length: number, seed: number) =>
  new Uint8Array(Buffer.alloc(length, `${seed}\u00ff\0.`, 'latin1'));

export function scratchDirectory() {
  const path = mkdtempSync(join(tmpdir(), 'quorate-state-'));
  onTestFinished(() => rmSync(path, { recursive: true, force: true }));
  return path;
}

export async function newStore(backend, owner = identity, options = {}) {
  await StateStore.create(backend, owner, checkpointAt(0));
  return (await StateStore.open(backend, { identity: owner, ...options })).store;
}

export const textOf = (bytes) => bytes && Buffer.from(bytes).toString('latin1');

/** Everything that a state machine can see, in a form that is quick to compare. */
export function contentsOf(store) {
  const { first, next, bytes } = store.journal;
  return {
    entries: [...store.keys('')].map((key) => [key, textOf(store.get(key))]),
    journal: Array.from({ length: next - first }, (_, i) => textOf(store.journal.at(first + i))),
    totals: { size: store.size, bytes: store.bytes, first, next, journalBytes: bytes },
    digest: store.digest,
  };
}

export function fill(store, count: number, valueBytes: number, seed = 0) {
  for (let i = 0; i < count; i++) {
    store.put(`key-${i}`, bytesOf(valueBytes, seed + i));
    store.journal.append(bytesOf(40, seed - i));
  }
}
