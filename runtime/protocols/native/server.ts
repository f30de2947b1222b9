/** Serves the native protocol on any channel. */
import type { Caller } from '../../../machines/state/auth/caller.ts';
import {
  AUTH_COMMANDS,
  AUTH_QUERIES,
  type AuthCommand,
  type AuthQuery,
} from '../../../machines/state/auth/commands.ts';
import type { KvCommand, KvQuery } from '../../../machines/state/kv/commands.ts';
import { Allowance } from '../budget.ts';
import type { PortContext } from '../protocol.ts';
import type { Channel } from './channel.ts';
import { NativeConnection, type NativeContext, type Operations } from './connection.ts';

/** Only the leader's lease expiry may send `expire`. */
const PUBLIC_OPERATIONS: Operations = {
  commands: [
    'put',
    'delete',
    'txn',
    'compact',
    'configure',
    'grant',
    'renew',
    'revoke',
    'submit',
    'submitFenced',
    ...AUTH_COMMANDS,
  ] satisfies ((KvCommand | AuthCommand)['op'] | 'submit' | 'submitFenced')[],
  queries: [
    'range',
    'txn',
    'hash',
    'lease',
    'leases',
    'status',
    'read',
    'machine',
    'failures',
    ...AUTH_QUERIES,
  ] satisfies ((KvQuery | AuthQuery)['op'] | 'read' | 'machine' | 'failures')[],
};

const WATCHING_BYTES = 64 * 2 ** 20;

export class NativeServer {
  readonly #context: NativeContext;
  readonly #connections = new Set<NativeConnection>();

  constructor(port: Omit<PortContext, 'metrics' | 'ranges'>, operations = PUBLIC_OPERATIONS) {
    this.#context = { ...port, operations, watching: new Allowance(WATCHING_BYTES) };
  }

  /** The channel's first bytes are the client's `hello`. `holder` is whom its certificate names. */
  serve(channel: Channel, holder?: Caller): void {
    const connection: NativeConnection = new NativeConnection(channel, this.#context, holder, () =>
      this.#connections.delete(connection),
    );
    this.#connections.add(connection);
  }

  /** Takes no more requests, and closes each connection once it has been answered. */
  drain(): void {
    for (const connection of this.#connections) connection.finish();
  }
}
