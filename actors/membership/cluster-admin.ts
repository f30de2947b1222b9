/** Puts operators' requests to the membership charts, and gives back their answers as promises. */

import { handover } from '../../machines/paxos/handover/chart.ts';
import { liveness } from '../../machines/paxos/liveness/chart.ts';
import {
  type Membership,
  NAMES_FEATURE_LEVEL,
  type PeerId,
  seatOf,
} from '../../machines/paxos/membership.ts';
import type { Advertise, Inbox } from '../../machines/paxos/messages.ts';
import { operation } from '../../machines/paxos/operation/chart.ts';
import type { Outcome, Task } from '../../machines/paxos/operation/outcomes.ts';
import { relay } from '../../machines/paxos/relay.ts';
import type { MembershipChartName } from '../../machines/paxos/roles.ts';
import { isAddress, isIncarnation, isMemberName } from '../../transport/checks.ts';
import { parseAddress } from '../../transport/sockets.ts';
import type { PeerView } from '../gateway/peer-view.ts';
import { type Host, type RoleActor, startRole } from '../host/role.ts';
import { Backups } from '../snapshots/backups.ts';
import type { StateStore } from '../storage/state/state-store.ts';
import type { Admin, AdminFailure, AdminOutcome, Change, Changed } from './admin.ts';

/** The gateway counts up from below 2 ** 52, so these ranges meet neither its ids nor each other. */
const FIRST_OPERATION_ID = 2 ** 52 + 2 ** 50;
const FIRST_BACKUP_ID = 2 ** 52 + 2 ** 51;

const MALFORMED: AdminFailure = {
  ok: false,
  code: 'not-allowed',
  message: 'an address must be HOST:PORT with a name that DNS allows, and an incarnation be short',
};

export class ClusterAdmin implements Admin {
  readonly actors: { readonly [Name in MembershipChartName]: RoleActor<Name> };
  readonly backups: Backups;
  readonly #host: Host;
  readonly #view: PeerView;
  /** By ticket. The operation chart bounds them, and answers each. */
  readonly #waiting = new Map<number, (outcome: Outcome) => void>();
  #nextTicket = 0;
  /** Waits for the feature level that allows names. */
  #naming: Advertise | undefined;
  #onRetired = (): void => {};
  readonly #retirement = new Promise<void>((resolve) => {
    this.#onRetired = resolve;
  });

  constructor(host: Host, view: PeerView, store: StateStore) {
    const { identity, tuning, router, random } = host;
    this.#host = host;
    this.#view = view;
    // They start at random, so that an answer from before a restart is not taken for a new one.
    const offset = Math.floor(random() * 2 ** 49);
    let backupId = FIRST_BACKUP_ID + offset;
    this.backups = new Backups(host, view, store, () => backupId++);

    const { commitIntervalMs } = tuning;
    const input = { self: identity.id, membership: identity.founders, commitIntervalMs };
    this.actors = {
      operation: startRole(host, operation, { ...input, firstId: FIRST_OPERATION_ID + offset }),
      liveness: startRole(host, liveness, input),
      handover: startRole(host, handover, input),
    };
    router.bind('admin', (message) => this.#hear(message));
  }

  list(): Membership {
    return this.#view.membership;
  }

  change(change: Change): Promise<AdminOutcome<Changed>> {
    return isWellFormed(change) ? this.#operate(change) : Promise.resolve(MALFORMED);
  }

  handOver(to?: PeerId): Promise<AdminOutcome<PeerId>> {
    return this.#operate({ kind: 'handOver', to });
  }

  readonly snapshot: Admin['snapshot'] = (consistency) => this.backups.open(consistency);

  readonly defragment: Admin['defragment'] = () => this.backups.defragment();

  /** From now on it sees to it that the membership gives these as the peer's client address and name. */
  advertise(clientAddress: string, name?: string): void {
    const { identity, router } = this.#host;
    router.send(identity.id, 'operation', { type: 'advertise', clientAddress });
    this.#naming = isMemberName(name) ? { type: 'advertise', clientAddress, name } : undefined;
  }

  /** The first step of a clean stop. It takes no more requests, and hands over if this peer leads. */
  retire(): Promise<void> {
    const { identity, router } = this.#host;
    router.send(identity.id, 'operation', { type: 'retire' });
    router.send(identity.id, 'handover', { type: 'retire' });
    return this.#retirement;
  }

  /** Takes what the gateway is told. */
  receive(message: Inbox['gateway']): void {
    if (this.#naming && this.#view.featureLevel >= NAMES_FEATURE_LEVEL) {
      this.#host.router.send(this.#host.identity.id, 'operation', this.#naming);
      this.#naming = undefined;
    }
    this.backups.receive(message);
    relay(this.#host.identity.id, message, this.#host.router.send);
  }

  #operate<Result>(task: Task): Promise<AdminOutcome<Result>> {
    const { identity, router } = this.#host;
    const ticket = this.#nextTicket++;
    return new Promise((resolve) => {
      this.#waiting.set(ticket, resolve as (outcome: Outcome) => void);
      router.send(identity.id, 'operation', { type: 'operate', ticket, task });
    });
  }

  #hear(message: Inbox['admin']): void {
    switch (message.type) {
      case 'concluded':
        this.#waiting.get(message.ticket)?.(message.outcome);
        this.#waiting.delete(message.ticket);
        break;
      case 'handingOver':
        this.#host.logger.info({ to: seatOf(message.successor) }, 'handing over leadership');
        break;
      case 'retired':
        this.#onRetired();
        break;
    }
  }
}

/** The other peers would refuse to read a slot that held anything else, and the log would stop. */
function isWellFormed(change: Change): boolean {
  const fields: { kind: string; address?: string; clientAddress?: string } = change;
  const isSound = (address?: string): boolean =>
    address === undefined || (isAddress(address) && parseAddress(address) !== undefined);
  const isClaimSound = change.kind !== 'join' || isIncarnation(change.incarnation);
  return isSound(fields.address) && isSound(fields.clientAddress) && isClaimSound;
}
