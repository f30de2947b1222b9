/** Copies etcd's keys as they were at one revision, with their leases. */
import { OperatorError } from '../../actors/host/operator-error.ts';
import { MAX_ITEM_BYTES } from '../../actors/storage/state/snapshot-format.ts';
import { canonicalId, NO_BYTES } from '../../machines/state/kv/bytes.ts';
import type { Entry, LeaseId } from '../../machines/state/kv/commands.ts';
import type { Import } from '../../machines/state/kv/import.ts';
import type { Message } from '../protocols/etcd/schema.ts';
import { EtcdCallError, type EtcdClient, Status } from './client.ts';

/** etcd limits a page only by its keys, so their number follows the sizes seen so far. */
const PAGE = { firstKeys: 16, maxKeys: 10_000, bytes: 8 * 2 ** 20, growth: 4 };
const LEASES_AT_ONCE = 64;
const LOOKS_FOR_WRITES = 5;
/** A row holds the key twice, in up to two bytes a character the first time, and a header. */
const ROW_OVERHEAD_BYTES = 64;

export const ALL_KEYS = { key: '\0', rangeEnd: '\0' } as const;
export const COUNT = { ...ALL_KEYS, countOnly: true };

export async function* pagesAt(etcd: EtcdClient, revision: number): AsyncGenerator<Entry[]> {
  let key: string = ALL_KEYS.key;
  for (let limit = PAGE.firstKeys; ; ) {
    const page = await etcd
      .call('KV/Range', { ...ALL_KEYS, key, revision, limit })
      .catch((error) => {
        if (error instanceof EtcdCallError && error.status === Status.tooLarge && limit > 1) return;
        throw error;
      });
    if (!page) {
      limit = Math.ceil(limit / 16);
      continue;
    }
    const entries = (page.kvs ?? []).map(entryOf);
    yield entries;
    const last = entries.at(-1);
    if (!page.more || !last) return;
    key = `${last.key}\0`;
    const bytes = entries.reduce((sum, each) => sum + each.key.length + each.value.length, 0);
    const fitting = Math.ceil((PAGE.bytes * entries.length) / bytes);
    limit = Math.min(fitting, limit * PAGE.growth, PAGE.maxKeys);
  }
}

function entryOf(pair: Message<'KeyValue'>): Entry {
  const { key = '', value = NO_BYTES, createRevision = 0, modRevision = 0, version = 0 } = pair;
  if (Buffer.byteLength(key) + key.length + value.length + ROW_OVERHEAD_BYTES > MAX_ITEM_BYTES) {
    throw new OperatorError(
      `the key ${JSON.stringify(key.slice(0, 200))} has a value of ${value.length} bytes, and ` +
        `Quorate stores at most ${MAX_ITEM_BYTES} for a key and its value: split it or delete it`,
    );
  }
  return { key, value, createRevision, modRevision, version, lease: canonicalId(pair.lease) };
}

/**
 * Copies those that are new, and returns how many. etcd keeps no history of leases, so one may have
 * ended since the revision. It gets the shortest TTL, and its keys are deleted soon after the move.
 */
export async function copyLeases(
  etcd: EtcdClient,
  target: Import,
  ids: readonly LeaseId[],
): Promise<number> {
  const fresh = [...new Set(ids)].filter((id) => id !== 0 && !target.hasLease(id));
  for (let at = 0; at < fresh.length; at += LEASES_AT_ONCE) {
    const some = fresh.slice(at, at + LEASES_AT_ONCE);
    const leases = await Promise.all(some.map((ID) => etcd.call('Lease/LeaseTimeToLive', { ID })));
    for (const [index, id] of some.entries()) target.addLease(id, leases[index]?.grantedTTL ?? 0);
  }
  return fresh.length;
}

export async function listLeases(etcd: EtcdClient): Promise<LeaseId[]> {
  const { leases = [] } = await etcd.call('Lease/LeaseLeases', {});
  return leases.map(({ ID }) => canonicalId(ID));
}

interface Copied {
  readonly revision: number;
  readonly keys: number;
  readonly keysByLease: ReadonlyMap<LeaseId, number>;
}

/**
 * Gives etcd's revision, unless the ends of leases explain all that has changed since the copy: each
 * takes one revision, and its keys. Leases go on ending when every client has stopped, and that loses
 * nothing, for they end again after the move.
 */
export async function revisionIfWritten(
  etcd: EtcdClient,
  { revision, keys, keysByLease }: Copied,
): Promise<number | undefined> {
  let now: number | undefined;
  // A lease may end between the two calls, so a mismatch is looked at again while etcd moves.
  for (let look = 0; look < LOOKS_FOR_WRITES; look++) {
    const { header, count = 0 } = await etcd.call('KV/Range', COUNT);
    if (header?.revision === revision) return undefined;
    if (header?.revision === now) break;
    now = header?.revision;
    const live = new Set(await listLeases(etcd));
    const ended = [...keysByLease].filter(([id]) => !live.has(id));
    const deleted = ended.reduce((sum, [, held]) => sum + held, 0);
    if (now === revision + ended.length && count === keys - deleted) return undefined;
  }
  return now;
}
