/** What a protocol must offer to be served on the client port. */
import type { Socket } from 'node:net';
import type { Authenticator } from '../../actors/auth/authenticator.ts';
import type { Service } from '../../actors/gateway/service.ts';
import type { Leases } from '../../actors/leases/expiry.ts';
import type { Admin } from '../../actors/membership/admin.ts';
import type { Ranges } from '../../actors/ranges/ranges.ts';
import type { NotificationHub } from '../../actors/user-machine/notifications.ts';
import type { Watches } from '../../actors/watches/hub.ts';
import type { Logger } from '../logger.ts';
import type { Budget } from './budget.ts';
import type { Metrics } from './metrics.ts';

/** What the protocols of one port share. It acts as nobody, until `actingAs` names a caller. */
export interface PortContext {
  readonly service: Service;
  /** Absent on a port that offers no administration. */
  readonly admin?: Admin;
  /** Absent on a port that takes no logins. */
  readonly authenticator?: Authenticator;
  readonly watches: Watches;
  readonly leases: Leases;
  /** Absent on a peer with no user's machine. */
  readonly notifications?: NotificationHub;
  readonly ranges: Ranges;
  readonly logger: Logger;
  readonly budget: Budget;
  readonly metrics: Metrics;
  /** Whether the address that this peer advertises has TLS. Others may have none. */
  readonly hasClientTls?: boolean;
  /** Whether the peers speak TLS among themselves, which is set apart from this port's TLS. */
  readonly hasPeerTls?: boolean;
}

export type Verdict = 'mine' | 'not-mine' | 'need-more';

/** For a protocol whose clients always start with the same bytes. */
export function sniffPrefix(prefix: Buffer, head: Buffer): Verdict {
  const shared = Math.min(head.length, prefix.length);
  if (prefix.compare(head, 0, shared, 0, shared) !== 0) return 'not-mine';
  return shared === prefix.length ? 'mine' : 'need-more';
}

export interface Protocol {
  /** Judges a connection by its first bytes. It may need more only up to a limit of its own. */
  sniff(head: Buffer): Verdict;
  /** Takes over a paused socket, with the sniffed bytes put back. */
  accept(socket: Socket): void;
  /** The last words to a connection that there is no room for. */
  refusal(message: string): string | Uint8Array;
  /** Takes no more requests, and closes each connection once it has been answered. */
  drain(): void | Promise<void>;
}
