/** The commands and queries of the machine that `durableActors` makes. Users' values are packed. */
import type { PackedSnapshot, Status } from './instance.ts';

interface Named {
  readonly name: string;
  readonly key: string;
}

/** `start` and `send` give a PackedSnapshot, and `delete` whether the instance was there. */
export type ActorCommand =
  | (Named & { readonly type: 'start'; readonly input?: unknown })
  | (Named & { readonly type: 'send'; readonly event: unknown })
  | (Named & { readonly type: 'delete' });

export interface Filter {
  /** A state's path, such as `shipping.packed`. */
  readonly state?: string;
  readonly status?: Status;
}

export interface PageRequest extends Filter {
  /** The last key of the page before. */
  readonly after?: string;
  readonly limit?: number;
}

/** They give a Found, a Listed, the Counts and the stored Instance. */
export type ActorQuery =
  | (Named & { readonly type: 'get' })
  | (PageRequest & { readonly type: 'list'; readonly name: string })
  | { readonly type: 'count'; readonly name: string; readonly status?: Status }
  | (Named & { readonly type: 'inspect' });

export interface Found {
  readonly snapshot: PackedSnapshot | undefined;
  readonly position: number;
}

export interface Listed {
  readonly instances: readonly { readonly key: string; readonly snapshot: PackedSnapshot }[];
  readonly more: boolean;
  /** During a migration a page may end past its last instance, or have none. The next starts after this. */
  readonly after?: string;
}

export interface Counts {
  readonly total: number;
  readonly statuses: Readonly<Record<Status, number>>;
  /** By path, for every state of the chart. */
  readonly states: Readonly<Record<string, number>>;
}

/** The name of the errors that the machine itself refuses with. Their `code` reaches the caller. */
export const ACTOR_REFUSAL = 'ActorRefusal';

export function refusal(
  code: 'actor-not-found' | 'bad-request' | 'migrating',
  message: string,
): Error {
  return Object.assign(new Error(message), { name: ACTOR_REFUSAL, code });
}

/** Each change is notified with the snapshot, or with undefined for a deletion. */
export function topicOf({ name, key }: Named): string {
  return `${name}/${key}`;
}

/** XState's own events say that a timer has fired or an actor has ended, so nobody may send one. */
export function isSendable(event: unknown): boolean {
  const type = (event as { type?: unknown } | undefined)?.type;
  return typeof type === 'string' && (!type.startsWith('xstate.') || type === 'xstate.route');
}
