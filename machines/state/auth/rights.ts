/** What a caller may do, worked out from its roles. */

import { bisect } from '../bisect.ts';
import type { KeyRange } from '../kv/commands.ts';
import { KvError } from '../kv/errors.ts';
import { type Span, spanOf } from '../kv/tables.ts';
import type { StoreReader } from '../state-machine.ts';
import { HEAD, ROLES, readAuthStatus, USERS, type User } from './accounts.ts';
import { type Caller, TRUSTED } from './caller.ts';
import { type Permission, ROOT } from './commands.ts';

const MAX_CACHED_USERS = 1024;

export class Rights {
  readonly name: string;
  readonly user: User;
  readonly isRoot: boolean;
  readonly #spans: Readonly<Record<'read' | 'write', readonly Span[]>>;

  constructor(store: StoreReader, name: string, user: User) {
    const all = user.roles.flatMap((role) => ROLES.find(store, role)?.permissions ?? []);
    this.name = name;
    this.user = user;
    this.isRoot = user.roles.includes(ROOT);
    this.#spans = {
      read: unite(all.filter(({ type }) => type !== 'write')),
      write: unite(all.filter(({ type }) => type !== 'read')),
    };
  }

  /** Whether its permissions, between them, cover the whole range. */
  may(access: 'read' | 'write', range: KeyRange): boolean {
    const { from, to } = spanOf(range);
    const spans = this.#spans[access];
    const span = spans[bisect(spans.length, (at) => (spans[at] as Span).to <= from)];
    return span !== undefined && span.from <= from && to <= span.to;
  }
}

/** In order, with none touching another. */
function unite(permissions: readonly Permission[]): Span[] {
  const spans = permissions
    .map(spanOf)
    .sort((a, b) => Number(a.from > b.from) - Number(a.from < b.from));
  const united: Span[] = [];
  for (const span of spans) {
    const last = united.at(-1);
    if (!last || last.to < span.from) united.push(span);
    else if (last.to < span.to) united[united.length - 1] = { from: last.from, to: span.to };
  }
  return united;
}

/**
 * Keyed by the head's very bytes, which every change replaces. So an undone change, an installed
 * snapshot or another peer's store can never be answered from here. Null means that it is off.
 */
const CACHE = new WeakMap<Uint8Array, Map<string, Rights> | null>();

function cacheOf(store: StoreReader): Map<string, Rights> | null {
  const head = store.get(HEAD);
  if (!head) return null;
  let cache = CACHE.get(head);
  if (cache === undefined) {
    cache = readAuthStatus(store).isEnabled ? new Map() : null;
    CACHE.set(head, cache);
  }
  return cache;
}

export function isAuthEnabled(store: StoreReader): boolean {
  return cacheOf(store) !== null;
}

/** Undefined if nothing limits the caller: it is a peer, or authentication is off. Throws a KvError. */
export function authenticate(store: StoreReader, caller: Caller): Rights | undefined {
  const cache = cacheOf(store);
  if (cache === null || caller === TRUSTED) return undefined;
  if (!caller) throw new KvError('unauthenticated', 'authentication is on: log in as a user');
  const rights = cache.get(caller.user) ?? load(store, caller.user, cache);
  if (caller.revision === undefined) {
    if (rights) return rights;
    throw new KvError('permission-denied', "the certificate's common name is that of no user");
  }
  if (rights && rights.user.passwordRevision <= caller.revision) return rights;
  throw new KvError('invalid-token', 'the login is no longer valid: log in again');
}

/**
 * The caller of something that was allowed to begin, such as a watch, and that a new password does
 * not end. It has the user's rights of the moment, unless that user has since been deleted.
 */
export function continuing(store: StoreReader, caller: Caller): Caller {
  if (typeof caller !== 'object' || caller.revision === undefined) return caller;
  const user = cacheOf(store)?.get(caller.user)?.user ?? USERS.find(store, caller.user);
  return user && user.id <= caller.revision ? { user: caller.user } : caller;
}

function load(store: StoreReader, name: string, cache: Map<string, Rights>): Rights | undefined {
  const user = USERS.find(store, name);
  if (!user) return undefined;
  if (cache.size >= MAX_CACHED_USERS) cache.clear();
  const rights = new Rights(store, name, user);
  cache.set(name, rights);
  return rights;
}
