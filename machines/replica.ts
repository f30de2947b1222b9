/** The one state machine that a peer runs. It hands each request to the layer that owns its `op`. */
import { invariant } from './invariant.ts';
import { COMMAND_OPS, QUERY_OPS } from './kv/check.ts';
import { KvError, kvMachine } from './kv/machine.ts';
import { type Encode, SESSION_OPS, Sessions } from './sessions.ts';
import { DEFAULT_SESSION_LIMITS, SESSION_PREFIX, type SessionLimits } from './sessions-table.ts';
import type { StateMachine } from './state-machine.ts';

export interface Layer {
  /** It owns the store's keys that start with this, and touches no others. */
  readonly prefix: string;
  readonly commands: readonly string[];
  readonly queries: readonly string[];
  /** Its results must be plain data, since a session keeps them. */
  readonly machine: StateMachine;
}

export interface ReplicaOptions {
  /** Gives the same bytes for the same result on every peer. */
  readonly encode: Encode;
  /** Beside the key-value machine and sessions. */
  readonly layers?: readonly Layer[];
  /** They decide results, so every peer must have the same. */
  readonly sessionLimits?: SessionLimits;
}

export function createReplica(options: ReplicaOptions): StateMachine {
  const { encode, layers = [], sessionLimits = DEFAULT_SESSION_LIMITS } = options;
  const inner = [
    { prefix: 'k', commands: COMMAND_OPS, queries: QUERY_OPS, machine: kvMachine },
    ...layers,
  ];
  // A session wraps the other layers only, so envelopes cannot nest.
  const machine = new Sessions(dispatcher(inner), encode, sessionLimits);
  return dispatcher([
    ...inner,
    { prefix: SESSION_PREFIX, commands: SESSION_OPS, queries: [], machine },
  ]);
}

function dispatcher(layers: readonly Layer[]): StateMachine {
  for (const layer of layers) {
    const overlapping = layers.filter(({ prefix }) => prefix.startsWith(layer.prefix));
    invariant(overlapping.length === 1, 'each key belongs to one layer');
  }
  const commands = ownersOf(layers, 'commands');
  const queries = ownersOf(layers, 'queries');
  return {
    apply: (command, store) => ownerOf(command, commands).apply(command, store),
    query: (request, store) => ownerOf(request, queries).query(request, store),
  };
}

type Owners = ReadonlyMap<unknown, StateMachine>;

function ownersOf(layers: readonly Layer[], kind: 'commands' | 'queries'): Owners {
  const pairs = layers.flatMap((layer) => layer[kind].map((op) => [op, layer.machine] as const));
  const owners = new Map(pairs);
  invariant(owners.size === pairs.length, 'each op belongs to one layer');
  return owners;
}

function ownerOf(request: unknown, owners: Owners): StateMachine {
  const owner = owners.get((request as { op?: unknown } | undefined)?.op);
  if (owner) return owner;
  // It names no ops: a session keeps the message, which must not vary with the release.
  throw new KvError('bad-request', 'the request must be an object with a known op');
}
