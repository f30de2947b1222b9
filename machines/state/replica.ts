/** The one state machine that a peer runs. It hands each request to the layer that owns its `op`. */

import { invariant } from '../invariant.ts';
import { AUTH_PREFIX } from './auth/accounts.ts';
import { authorize } from './auth/authorize.ts';
import { isSigned, type MachineOfCallers } from './auth/caller.ts';
import { AUTH_COMMANDS, AUTH_QUERIES } from './auth/commands.ts';
import { authMachine } from './auth/machine.ts';
import { PROLONG_COMMANDS, PROLONGED_PREFIX, prolongMachine } from './auth/prolonged.ts';
import { COMMAND_OPS, QUERY_OPS } from './kv/check.ts';
import { KvError, kvMachine } from './kv/machine.ts';
import { type Encode, type EssenceOf, SESSION_OPS, Sessions } from './sessions/sessions.ts';
import { DEFAULT_SESSION_LIMITS, SESSION_PREFIX, type SessionLimits } from './sessions/table.ts';
import type { StateMachine } from './state-machine.ts';
import { TIME_COMMANDS, timeMachine } from './time/machine.ts';
import { applyStamp } from './time/stamp.ts';
import { TIME_PREFIX } from './time/time.ts';

export interface Layer {
  /** It owns the store's keys that start with this, and touches no others. */
  readonly prefix: string;
  readonly commands: readonly string[];
  readonly queries: readonly string[];
  /** Its results must be plain data, since a session keeps them. */
  readonly machine: MachineOfCallers;
  /** Leaves out of a result the words that may differ between releases, if it has any. */
  readonly essenceOf?: (result: unknown) => unknown;
}

export interface ReplicaOptions {
  /** Gives the same bytes for the same result on every peer. */
  readonly encode: Encode;
  /** Beside the key-value machine, users and sessions. */
  readonly layers?: readonly Layer[];
  /** They decide results, so every peer must have the same. */
  readonly sessionLimits?: SessionLimits;
}

export function createReplica(options: ReplicaOptions): StateMachine {
  const { encode, layers = [], sessionLimits = DEFAULT_SESSION_LIMITS } = options;
  const inner: Layer[] = [
    { prefix: 'k', commands: COMMAND_OPS, queries: QUERY_OPS, machine: kvMachine },
    { prefix: AUTH_PREFIX, commands: AUTH_COMMANDS, queries: AUTH_QUERIES, machine: authMachine },
    ...layers,
  ];
  const essenceOf: EssenceOf = (command, result) => {
    const layer = inner.find(({ commands }) => commands.includes((command as { op: string }).op));
    return layer?.essenceOf ? layer.essenceOf(result) : result;
  };
  // A session wraps the other layers only, so envelopes cannot nest.
  const machine = new Sessions(dispatcher(inner), essenceOf, encode, sessionLimits);
  const all = dispatcher([
    ...inner,
    { prefix: SESSION_PREFIX, commands: SESSION_OPS, queries: [], machine },
    { prefix: TIME_PREFIX, commands: TIME_COMMANDS, queries: [], machine: timeMachine },
    { prefix: PROLONGED_PREFIX, commands: PROLONG_COMMANDS, queries: [], machine: prolongMachine },
  ]);
  // Only here is a signature read, so one within a client's request counts for nothing.
  return {
    apply(body, store) {
      if (!isSigned(body)) return all.apply(body, store);
      if (body.stamp) applyStamp(store, body.stamp);
      return all.apply(body.request, store, body.caller);
    },
    query: (body, store) =>
      isSigned(body) ? all.query(body.request, store, body.caller) : all.query(body, store),
  };
}

/** No request reaches a layer but through here, where its caller's permission is checked. */
function dispatcher(layers: readonly Layer[]): MachineOfCallers {
  for (const layer of layers) {
    const overlapping = layers.filter(({ prefix }) => prefix.startsWith(layer.prefix));
    invariant(overlapping.length === 1, 'each key belongs to one layer');
  }
  const commands = ownersOf(layers, 'commands');
  const queries = ownersOf(layers, 'queries');
  return {
    apply(command, store, caller) {
      authorize(store, caller, command);
      return ownerOf(command, commands).apply(command, store, caller);
    },
    query(request, store, caller) {
      authorize(store, caller, request);
      return ownerOf(request, queries).query(request, store, caller);
    },
  };
}

type Owners = ReadonlyMap<unknown, MachineOfCallers>;

function ownersOf(layers: readonly Layer[], kind: 'commands' | 'queries'): Owners {
  const pairs = layers.flatMap((layer) => layer[kind].map((op) => [op, layer.machine] as const));
  const owners = new Map(pairs);
  invariant(owners.size === pairs.length, 'each op belongs to one layer');
  return owners;
}

function ownerOf(request: unknown, owners: Owners): MachineOfCallers {
  const owner = owners.get((request as { op?: unknown } | undefined)?.op);
  if (owner) return owner;
  throw new KvError('bad-request', 'the request must be an object with a known op');
}
