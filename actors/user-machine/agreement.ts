/** Offers this peer's state machine to the cluster, and stops the peer if the cluster has another. */
import { seatOf } from '../../machines/paxos/membership.ts';
import type { Inbox } from '../../machines/paxos/messages.ts';
import type { StoreReader } from '../../machines/state/state-machine.ts';
import type { Offer, UserLayer } from '../../machines/state/user/layer.ts';
import type { Service } from '../gateway/service.ts';

export class MachineAgreement {
  readonly #layer: UserLayer;
  readonly #store: StoreReader;
  readonly #service: Service;
  /** The id to offer, until the cluster has agreed. */
  #machineId: string | undefined;
  /** The version of the membership in which an offer has been made, or is on its way. */
  #offeredIn: number | undefined;

  constructor(layer: UserLayer, store: StoreReader, service: Service) {
    this.#layer = layer;
    this.#store = store;
    this.#service = service;
    this.#check();
  }

  receive({ type }: Inbox['gateway']): void {
    if (type === 'restored') this.#check();
    else if (this.#machineId && (type === 'position' || type === 'leadership')) this.#offer();
  }

  #check(): void {
    this.#layer.requireVersions(this.#store);
    const { agreed, loaded } = this.#layer.status(this.#store);
    this.#machineId = agreed === undefined ? loaded : undefined;
  }

  #offer(): void {
    this.#check();
    const { id, leader, membership } = this.#service.status();
    const machineId = this.#machineId;
    if (!machineId || leader === undefined || this.#offeredIn === membership.version) return;
    const voters = membership.members.filter(({ voter }) => voter).map((each) => seatOf(each.id));
    const code = this.#layer.versions[0]?.code;
    this.#offeredIn = membership.version;
    this.#service.submit({
      kind: 'command',
      body: { op: 'offerMachine', machineId, seat: seatOf(id), voters, code } satisfies Offer,
      forward: true,
      done: ({ ok }) => {
        if (!ok) this.#offeredIn = undefined;
      },
    });
  }
}
