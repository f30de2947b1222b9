/** What the two ends of the native protocol say. docs/reference/protocols.md defines it. */
import { WRAPPING_BYTES } from '../../../actors/gateway/service.ts';
import type { NotificationPage } from '../../../actors/user-machine/notifications.ts';
import type { KeyRange, KvEvent } from '../../../machines/state/kv/commands.ts';
import { DEFAULT_LIMITS, HIGHEST_LIMITS } from '../../../machines/state/kv/limits.ts';
import { MAX_ENVELOPE_COMMANDS } from '../../../machines/state/sessions/sessions.ts';
import { encode } from '../../../transport/codec.ts';

/** A client's first bytes on a socket. No text begins so. */
export const MAGIC = Buffer.from('\x89QRT', 'latin1');
export const VERSION = 1;

/** At least, so that most requests over the cluster's limit are refused and their connection goes on. */
export const USUAL_REQUEST_FRAME_BYTES = 4 * 2 ** 20 + WRAPPING_BYTES;
export const MAX_REQUEST_FRAME_BYTES = HIGHEST_LIMITS.maxRequestBytes + WRAPPING_BYTES;
/** What a peer takes whose view names no limit. */
export const FIRST_REQUEST_FRAME_BYTES = DEFAULT_LIMITS.maxRequestBytes + WRAPPING_BYTES;
/** Room for the largest result, or an event with two of the largest values, and what may precede it. */
export const MAX_REPLY_FRAME_BYTES = 2 * HIGHEST_LIMITS.maxRequestBytes + 8 * 2 ** 20;
export const MAX_FRAME_REQUESTS = MAX_ENVELOPE_COMMANDS;
export const HEARTBEAT_MS = 500;

type Typed<Type extends string, Fields = unknown> = Readonly<{ type: Type } & Fields>;

export type Hello = Typed<
  'hello',
  { version: number; user?: string; password?: string; token?: string }
>;
export type WatchHead = Typed<'watch', KeyRange & { id: number; from: number; previous: boolean }>;
export type FollowHead = Typed<
  'follow',
  { id: number; topic: string; isPrefix: boolean; from: number }
>;

/** A client's frame is an array: one of these, then the commands or queries that it carries. */
export type Head =
  | Hello
  | Typed<'open', { id: number; nonce: number }>
  | Typed<'write', { id: number; session: string; sequence: number; floor: number }>
  | Typed<'close', { session: string }>
  /** Its queries are answered one by one, under ids that count up from `id`. */
  | Typed<'read', { id: number }>
  | WatchHead
  /** For a machine's notifications. It is pulled and cancelled as a watch is. */
  | FollowHead
  /** Allows the watch one more page of events. */
  | Typed<'pull', { id: number }>
  | Typed<'cancel', { id: number }>;

export interface MemberView {
  /** Its seat. */
  readonly id: number;
  /** Where it takes clients. */
  readonly endpoint: string;
  readonly voter: boolean;
}

/** The answer to `hello`, and the heartbeat. It is also sent as soon as the leader changes. */
export type View = Typed<
  'view',
  {
    clusterId: string;
    id: number;
    /** Absent unless this peer can get requests decided. */
    leader?: number;
    membershipVersion: number;
    members: readonly MemberView[];
    /** The longest frame that this peer takes. The first release does not say. */
    maxFrameBytes?: number;
    /** In a later `hello`, it lets a client whose password has changed go on renewing its leases. */
    token?: string;
  }
>;

export type Failed = Typed<'failed', { id: number; code: string; message: string }>;
/** With `more`, the page continues in the next frame. It ends before the revision `next`. */
export type Events = Typed<
  'events',
  { id: number; events: readonly KvEvent[]; more: boolean; next: number }
>;

/** A peer's frame is one of these. */
export type PeerMessage =
  | View
  | Typed<'done', { id: number; result: unknown }>
  | Failed
  | Events
  /** With no notifications it only tells of progress, and answers no pull. */
  | Typed<'notified', NotificationPage & { id: number }>
  /** These watches have been sent every event up to `revision`. */
  | Typed<'progress', { ids: readonly number[]; revision: number }>
  /** With a code, the login was refused, and every peer would refuse it. */
  | Typed<'goodbye', { message: string; code?: 'auth-failed' }>;

const ARRAY_OF_UINT16_ITEMS = 0x99;

/** Takes items that are already encoded, so that a request is encoded once however often it is sent. */
export function requestFrame(head: Head, items: readonly Uint8Array[] = []): Uint8Array {
  const length = 1 + items.length;
  const array = Uint8Array.of(ARRAY_OF_UINT16_ITEMS, length >> 8, length);
  return Buffer.concat([array, encode(head), ...items]);
}
