/**
 * Keeps the commands of strangers out of the log, which they could otherwise fill with refusals.
 * This peer may be behind, so it refuses none itself: each waits for a read that the machine judges.
 */
import { type Caller, isSigned, sign } from '../../machines/state/auth/caller.ts';
import { authenticate, isAuthEnabled } from '../../machines/state/auth/rights.ts';
import { KvError } from '../../machines/state/kv/errors.ts';
import type { StoreReader } from '../../machines/state/state-machine.ts';
import type { Outcome, Request, Service, Status } from '../gateway/service.ts';

export class AuthPrecheck implements Service {
  readonly #store: StoreReader;
  readonly #service: Service;
  /** In order of arrival. Each has a read pending, so the gateway's limit bounds them. */
  readonly #held = new Set<Request>();

  constructor(store: StoreReader, service: Service) {
    this.#store = store;
    this.#service = service;
  }

  status(): Status {
    return this.#service.status();
  }

  submit<Result>(request: Request<Result>): void {
    // Authentication may have been turned off, and those who wait must not be overtaken.
    if (this.#held.size > 0 && !isAuthEnabled(this.#store)) this.#releaseAll();
    const caller = isSigned(request.body) ? request.body.caller : undefined;
    if (request.kind === 'command' && this.#isStranger(caller)) this.#hold(request, caller);
    else this.#service.submit(request);
  }

  #isStranger(caller: Caller): boolean {
    try {
      authenticate(this.#store, caller);
      return false;
    } catch (error) {
      if (error instanceof KvError) return true;
      throw error;
    }
  }

  #hold(request: Request, caller: Caller): void {
    const done = (outcome: Outcome): void => {
      if (!this.#held.delete(request)) return;
      if (outcome.ok) this.#service.submit(request);
      else request.done(outcome);
    };
    this.#held.add(request);
    const body = sign({ op: 'authStatus' }, caller);
    this.#service.submit({ kind: 'query', body, forward: request.forward, done });
  }

  #releaseAll(): void {
    const held = [...this.#held];
    this.#held.clear();
    for (const request of held) this.#service.submit(request);
  }
}
