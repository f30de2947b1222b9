/** The one place that decides who may do what, whatever the protocol. docs/reference/access.md has the table. */
import { canonicalId } from '../kv/bytes.ts';
import { checkCommand, checkQuery } from '../kv/check.ts';
import type { KvRequest, LeaseId, Operation, OutlineRequest } from '../kv/commands.ts';
import { KvError } from '../kv/errors.ts';
import { readHead } from '../kv/head.ts';
import { attachedKeys } from '../kv/lease-table.ts';
import type { SessionCommand } from '../sessions/sessions.ts';
import type { StoreReader } from '../state-machine.ts';
import { DURABLE_FEATURE_LEVEL, type FencedSubmit } from '../user/commands.ts';
import type { Caller } from './caller.ts';
import type { AuthRequest } from './commands.ts';
import { authenticate, type Rights } from './rights.ts';

/** Permission to read or write this key is permission to query or command the user's own machine. */
export const MACHINE_KEY = 'quorate/machine';

/** Only peers send these. */
const INTERNAL: readonly unknown[] = ['expire', 'skip', 'autoCompact', 'declare', 'offerMachine'];

type Request =
  | KvRequest
  | AuthRequest
  | SessionCommand
  | FencedSubmit
  | { op: 'submit' | 'read' | 'machine' | 'failures' };

/** Throws a KvError unless the caller may make this request now. */
export function authorize(store: StoreReader, caller: Caller, request: unknown): void {
  const rights = authenticate(store, caller);
  if (!rights) return;
  const asked = Object(request) as Request;
  if (rights.isRoot ? !INTERNAL.includes(asked.op) : permits(store, rights, asked)) return;
  throw new KvError(
    'permission-denied',
    `permission denied: no role of ${rights.name} allows this`,
  );
}

/** Whatever is not named here needs the root role. A request's shape is checked before it is read. */
function permits(store: StoreReader, rights: Rights, request: Request): boolean {
  switch (request.op) {
    case 'put':
    case 'delete':
    case 'range':
    case 'txn':
    case 'outline': {
      checkCommand(request, readHead(store));
      // Each lease is checked once, since it may hold many keys and be named by many puts.
      const leases = new Set<LeaseId>();
      return (
        permitsOperation(rights, request, leases) &&
        [...leases].every((id) => permitsLease(store, rights, 'write', id))
      );
    }
    case 'events':
      checkQuery(request, readHead(store));
      return rights.may('read', request);
    case 'renew':
    case 'revoke':
      checkCommand(request, readHead(store));
      return permitsLease(store, rights, 'write', request.id);
    case 'lease':
      checkQuery(request, readHead(store));
      return !request.keys || permitsLease(store, rights, 'read', request.id);
    case 'submit':
      return rights.may('write', { key: MACHINE_KEY });
    case 'submitFenced':
      return (
        store.featureLevel >= DURABLE_FEATURE_LEVEL &&
        rights.may('write', { key: MACHINE_KEY }) &&
        typeof request.key === 'string' &&
        rights.may('read', { key: request.key })
      );
    case 'read':
    case 'failures':
      return rights.may('read', { key: MACHINE_KEY });
    case 'rolesOf':
      return request.user === rights.name;
    case 'permissionsOf':
      return rights.user.roles.includes(request.role);
    case 'grant':
    case 'leases':
    case 'status':
    case 'machine':
    case 'authStatus':
    // Each command of an envelope comes here again when its turn comes.
    case 'envelope':
    case 'openSession':
    case 'closeSession':
      return true;
    default:
      return false;
  }
}

/** Adds to `leases` those that it names, whose keys need permission too. */
function permitsOperation(
  rights: Rights,
  operation: Operation | OutlineRequest,
  leases: Set<LeaseId>,
): boolean {
  if (operation.op === 'put' && operation.lease) leases.add(canonicalId(operation.lease));
  switch (operation.op) {
    case 'range':
      return rights.may('read', operation);
    case 'put':
    case 'delete':
      return rights.may('write', operation) && (!operation.prevKv || rights.may('read', operation));
    case 'txn':
    case 'outline': {
      // Both branches count, so that a refusal says nothing of how the comparisons came out.
      const { compare = [], success = [], failure = [] } = operation;
      return (
        compare.every((each) => rights.may('read', each)) &&
        [...success, ...failure].every((each) => permitsOperation(rights, each, leases))
      );
    }
  }
}

/** A lease has no owner, so the right to it is the right to every key that it holds. */
function permitsLease(
  store: StoreReader,
  rights: Rights,
  access: 'read' | 'write',
  id: LeaseId,
): boolean {
  for (const key of attachedKeys(store, id)) if (!rights.may(access, { key })) return false;
  return true;
}
