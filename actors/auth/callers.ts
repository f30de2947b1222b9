/** A peer's service, watches and administration, as one caller may use them. */
import { type Caller, sign } from '../../machines/state/auth/caller.ts';
import { type AuthQuery, DENIALS, type Denial } from '../../machines/state/auth/commands.ts';
import { refusalOf } from '../../machines/state/sessions/sessions.ts';
import type { Failure, Service } from '../gateway/service.ts';
import type { Admin, AdminFailure, AdminOutcome } from '../membership/admin.ts';
import type { NotificationHub } from '../user-machine/notifications.ts';
import type { Watches } from '../watches/hub.ts';

/** Left as they are, the service and the watches are anonymous. */
export interface Services {
  readonly service: Service;
  readonly watches: Watches;
  readonly admin?: Admin;
  readonly notifications?: NotificationHub;
}

export function actingAs<Given extends Services>(services: Given, caller: Caller): Given {
  if (caller === undefined) return services;
  const { watches, admin } = services;
  const service = serviceAs(services.service, caller);
  return {
    ...services,
    service,
    watches: new CallersWatches(watches, caller),
    notifications: services.notifications?.as(caller),
    admin: admin instanceof RootOnlyAdmin ? new RootOnlyAdmin(admin.unchecked, service) : admin,
  };
}

export function serviceAs(service: Service, caller: Caller): Service {
  return {
    status: () => service.status(),
    submit: (request) => service.submit({ ...request, body: sign(request.body, caller) }),
  };
}

class CallersWatches implements Watches {
  readonly #hub: Watches;
  readonly #caller: Caller;

  constructor(hub: Watches, caller: Caller) {
    this.#hub = hub;
    this.#caller = caller;
  }

  get revision(): number {
    return this.#hub.revision;
  }

  get hasLeader(): boolean {
    return this.#hub.hasLeader;
  }

  readonly watch: Watches['watch'] = (request, wake) =>
    this.#hub.watch(request, wake, this.#caller);

  onLeadership(listener: () => void): () => void {
    return this.#hub.onLeadership(listener);
  }
}

/** These acts are no commands of the machine, so each first asks it whether the caller is root. */
export class RootOnlyAdmin implements Admin {
  readonly unchecked: Admin;
  readonly #service: Service;

  constructor(unchecked: Admin, service: Service) {
    this.unchecked = unchecked;
    this.#service = service;
  }

  readonly list: Admin['list'] = () => this.unchecked.list();
  readonly change: Admin['change'] = (change) => this.#asRoot(() => this.unchecked.change(change));
  readonly handOver: Admin['handOver'] = (to) => this.#asRoot(() => this.unchecked.handOver(to));
  readonly defragment: Admin['defragment'] = () =>
    this.#asRoot(() => this.unchecked.defragment(), true);
  readonly snapshot: Admin['snapshot'] = (consistency) =>
    this.#asRoot(() => this.unchecked.snapshot(consistency), consistency === 'local');

  #asRoot<Result>(
    act: () => Promise<AdminOutcome<Result>>,
    local = false,
  ): Promise<AdminOutcome<Result>> {
    return ask(this.#service, { op: 'requireRoot' }, local).then(
      act,
      ({ code, message }): AdminFailure => ({ ok: false, code, message }),
    );
  }
}

export class FailureError extends Error {
  readonly code: string;

  constructor(code: string, message: string) {
    super(message);
    this.code = code;
  }
}

/** Rejects with a FailureError. */
export function ask(service: Service, body: AuthQuery, local = false): Promise<unknown> {
  return new Promise((resolve, reject) => {
    service.submit({
      kind: 'query',
      body,
      forward: true,
      local,
      done(outcome) {
        if (outcome.ok) return resolve(outcome.result);
        const { code, message } = outcome.code === 'rejected' ? refusalOf(outcome.cause) : outcome;
        reject(new FailureError(code === 'not-leader' ? 'no-leader' : code, message));
      },
    });
  });
}

/** Why the machine turned the caller away, if that is what happened. */
export function denialOf({ code, cause }: Failure): Denial | undefined {
  return code === 'rejected' ? DENIALS.find((each) => each === refusalOf(cause).code) : undefined;
}
