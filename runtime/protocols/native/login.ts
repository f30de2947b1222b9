/**
 * Who a connection's client is. A change of password voids the login for requests, but not for
 * what the client holds: its watches go on, and it may renew its leases, here or at another peer.
 */
import type { Authenticator } from '../../../actors/auth/authenticator.ts';
import { type Caller, IMPOSTOR } from '../../../machines/state/auth/caller.ts';
import type { Hello } from './wire.ts';

/** Each check costs a hash, so a password that was refused is tried again only this often. */
const RECHECK_MS = 5000;

export class Login {
  /** Of requests. */
  caller: Caller;
  readonly #authenticator: Authenticator;
  readonly #hello: Hello;
  readonly #holder: Caller;
  /** The latest caller that was good. */
  #proven: Caller;
  #token: string | undefined;
  #release: (() => void) | undefined;
  #holdsLease: boolean;
  #isChecking = false;
  #isClosed = false;
  #refusedAtMs = -Infinity;

  /** `holder` is whom the connection's certificate names. A password outranks that. */
  constructor(authenticator: Authenticator, hello: Hello, holder: Caller) {
    this.#authenticator = authenticator;
    this.#hello = hello;
    this.#holder = holder;
    this.#holdsLease = hello.token !== undefined;
  }

  get hasPassword(): boolean {
    return this.#hello.user !== undefined;
  }

  /** Of renewals, and of the sessions that carry them. */
  get renewer(): Caller {
    return this.#authenticator.continuing(this.#proven);
  }

  /** For the client's next `hello`, if it has leases to renew. */
  get token(): string | undefined {
    return this.#holdsLease ? this.#token : undefined;
  }

  /** Whether the password was refused a moment ago. */
  get isRefused(): boolean {
    return performance.now() - this.#refusedAtMs < RECHECK_MS;
  }

  /** Rejects with an error that has a `code`. */
  async begin(): Promise<void> {
    try {
      await this.#check();
    } catch (error) {
      const { token } = this.#hello;
      if (!token || !this.isRefused) throw error;
      const bearer = await this.#authenticator.bearerOf(token, 'lease');
      // A user that has been deleted has nothing to continue.
      if (this.#authenticator.continuing(bearer) === bearer) throw error;
      this.caller = IMPOSTOR;
      this.#adopt(bearer, token);
    }
  }

  /** The same password may have been set again. Calls `renewed` if so. */
  recheck(renewed: () => void): void {
    if (this.#isChecking) return;
    this.#isChecking = true;
    void this.#check()
      .then(renewed, () => {})
      .finally(() => {
        this.#isChecking = false;
      });
  }

  holdLease(): void {
    this.#holdsLease = true;
    if (!this.#token || this.#isClosed) return;
    this.#release ??= this.#authenticator.hold(this.#token, 'lease');
  }

  close(): void {
    this.#isClosed = true;
    this.#release?.();
    this.#release = undefined;
  }

  async #check(): Promise<void> {
    const authenticator = this.#authenticator;
    const { user, password = '' } = this.#hello;
    // A peer that is behind would refuse a new password, or a watch that has just been allowed.
    await authenticator.catchUp();
    if (user === undefined) {
      this.caller = this.#proven = this.#holder;
      return;
    }
    try {
      const caller = await authenticator.login(user, password);
      this.caller = caller;
      this.#adopt(caller, caller && authenticator.leaseTokenOf(caller));
    } catch (error) {
      if ((error as { code?: string }).code === 'auth-failed')
        this.#refusedAtMs = performance.now();
      throw error;
    }
  }

  #adopt(proven: Caller, token: string | undefined): void {
    this.#release?.();
    this.#release = undefined;
    this.#proven = proven;
    this.#token = token;
    if (this.#holdsLease) this.holdLease();
  }
}
