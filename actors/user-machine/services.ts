/** All that a peer does for a user's machine beside executing it: time, timers, effects, notifications and versions. */

import type { Inbox } from '../../machines/paxos/messages.ts';
import { TRUSTED } from '../../machines/state/auth/caller.ts';
import type { AtomicStore } from '../../machines/state/state-machine.ts';
import type { LeadersCommand } from '../../machines/state/user/commands.ts';
import type { UserLayer } from '../../machines/state/user/layer.ts';
import type { FailureRecord } from '../../machines/state/user/types.ts';
import { serviceAs } from '../auth/callers.ts';
import type { PeerView } from '../gateway/peer-view.ts';
import type { Service } from '../gateway/service.ts';
import type { Clock } from '../host/ports.ts';
import type { Host } from '../host/role.ts';
import { AgreedClock } from '../time/agreed-clock.ts';
import { Stamper } from '../time/stamper.ts';
import { EffectDispatcher } from './dispatcher.ts';
import type { Leadership } from './leadership.ts';
import { NotificationHub } from './notifications.ts';
import { VersionRollout } from './rollout.ts';
import type { EffectRunner } from './runner.ts';
import { TimerFiring } from './timers.ts';

/** The simulator supplies its own of each. */
export interface MachinePorts {
  readonly clock: Clock;
  readonly runner: EffectRunner;
}

export interface MachineServicesOptions extends MachinePorts {
  readonly host: Host;
  readonly view: PeerView;
  readonly store: AtomicStore;
  readonly layer: UserLayer;
  readonly service: Service;
}

export class MachineServices {
  /** The peer's service, with the time put on what needs it. */
  readonly service: Stamper;
  readonly notifications: NotificationHub;
  readonly rollout: VersionRollout;
  readonly #options: MachineServicesOptions;
  readonly #agreed: AgreedClock;
  readonly #trusted: Service;
  #led: { era: number; timers: TimerFiring; effects: EffectDispatcher } | undefined;
  #closing: Promise<void> | undefined;

  constructor(options: MachineServicesOptions) {
    const { service, clock, layer, store } = options;
    this.#options = options;
    this.#agreed = new AgreedClock({
      ...options,
      service: serviceAs(service, TRUSTED),
      changed: () => this.#advance(),
    });
    this.service = new Stamper(service, this.#agreed, clock);
    this.#trusted = serviceAs(this.service, TRUSTED);
    this.notifications = NotificationHub.of(layer, store);
    this.rollout = new VersionRollout({ ...options, service: this.#trusted });
  }

  receive(message: Inbox['gateway']): void {
    if (this.#closing) return;
    this.#agreed.receive(message);
    if (message.type === 'apply' || message.type === 'restored') this.notifications.advance();
    this.rollout.receive(message);
    this.#advance();
  }

  /** Aborts the effects that are running, and ends their threads. */
  close(): Promise<void> {
    this.#resign();
    this.rollout.close();
    this.service.close();
    this.#closing ??= this.#options.runner.close();
    return this.#closing;
  }

  #advance(): void {
    if (this.#closing) return;
    this.service.advance();
    const era = this.#agreed.leading;
    if (era !== this.#led?.era) this.#resign();
    if (era === undefined) return;
    this.#led ??= this.#lead(era);
    this.#led.timers.advance();
    this.#led.effects.advance();
  }

  #lead(era: number): { era: number; timers: TimerFiring; effects: EffectDispatcher } {
    const { host, clock, store, layer, runner } = this.#options;
    const propose: Leadership['propose'] = (body, done) => this.#propose(body, done);
    const leadership = { era, clock, store, logger: host.logger, propose };
    return {
      era,
      timers: new TimerFiring(leadership, this.#agreed),
      effects: new EffectDispatcher(leadership, layer, runner),
    };
  }

  #resign(): void {
    const led = this.#led;
    this.#led = undefined;
    led?.timers.close();
    led?.effects.close();
  }

  /** Never forwarded, so the next leader finds it in the log before it begins, or never. */
  #propose(body: LeadersCommand, done: (isApplied: boolean) => void): void {
    this.#trusted.submit<FailureRecord[]>({
      kind: 'command',
      body,
      forward: false,
      done: (outcome) => {
        for (const { kind, id, error } of outcome.ok ? outcome.result : []) {
          this.#options.host.logger.error({ id, error }, `the machine's ${kind} has failed`);
        }
        done(outcome.ok);
      },
    });
  }
}
