/**
 * Finds out who a client is, from a password, a token or a certificate. What that caller may do is
 * for the state machine to say, at each request's place in the log.
 */
import { readAuthStatus, USERS } from '../../machines/state/auth/accounts.ts';
import {
  type Caller,
  IMPOSTOR,
  TRUSTED,
  type UserCaller,
} from '../../machines/state/auth/caller.ts';
import { MAX_NAME_LENGTH } from '../../machines/state/auth/check.ts';
import { PROLONG_FEATURE_LEVEL } from '../../machines/state/auth/prolonged.ts';
import { continuing, isAuthEnabled } from '../../machines/state/auth/rights.ts';
import { KvError } from '../../machines/state/kv/errors.ts';
import type { StoreReader } from '../../machines/state/state-machine.ts';
import type { Service } from '../gateway/service.ts';
import { ask, FailureError, serviceAs } from './callers.ts';
import { hashPassword, isPassword, MAX_PASSWORD_LENGTH } from './passwords.ts';
import { Prolongations } from './prolongations.ts';
import { type Claim, claimOf, digestOf, isGenuine, type Purpose, tokenOf } from './tokens.ts';

/** The disk's work shares the pool of four threads, and must always find one. */
const MAX_HASHING = 2;
export const MAX_WAITING_LOGINS = 64;
const MAX_REMEMBERED_TOKENS = 4096;
const DEFAULT_TOKEN_TTL_SECONDS = 300;
/** However short a token's life, a client has about this long to open a lost stream again. */
const RECONNECT_MS = 300_000;

export interface AuthenticatorOptions {
  readonly authTokenTtlSeconds?: number;
  /** Whether the common name of a client's certificate is its user. */
  readonly clientCertAuth?: boolean;
}

/** Its promises reject with an error that has a `code`, and that never holds a secret. */
export class Authenticator {
  readonly #store: StoreReader;
  readonly #service: Service;
  readonly #options: AuthenticatorOptions;
  /** Those whose signatures have been checked. */
  readonly #tokens = new Map<string, { readonly claim: Claim; readonly digest: string }>();
  readonly #lifeMs: number;
  readonly #requests: Prolongations;
  readonly #streams: Prolongations;
  readonly #waiting: (() => void)[] = [];
  #hashing = 0;

  constructor(store: StoreReader, service: Service, options: AuthenticatorOptions = {}) {
    this.#store = store;
    this.#service = serviceAs(service, TRUSTED);
    this.#options = options;
    this.#lifeMs = 1000 * (options.authTokenTtlSeconds ?? DEFAULT_TOKEN_TTL_SECONDS);
    this.#requests = new Prolongations(store, this.#service, this.#lifeMs);
    this.#streams = new Prolongations(store, this.#service, Math.max(this.#lifeMs, RECONNECT_MS));
  }

  /** Resolves once this peer has applied every change that was acknowledged before the call. */
  async catchUp(): Promise<void> {
    await ask(this.#service, { op: 'authStatus' });
  }

  /**
   * By what this peer has applied. Should the password have changed since, the machine will refuse
   * the caller. While authentication is off, a wrong password leaves the client anonymous.
   */
  async login(user: string, password: string): Promise<Required<UserCaller> | undefined> {
    const { revision, isEnabled } = readAuthStatus(this.#store);
    const hash = this.#hashOf(user);
    if (isPlausible(user, password) && (hash || isEnabled)) {
      if (await this.#inTurn(() => isPassword(password, hash))) return { user, revision };
    }
    if (isEnabled) throw loginFailed();
    return undefined;
  }

  async issueToken(user: string, password: string): Promise<string> {
    // No budget counts what waits here, so megabytes that could never log in do not wait.
    if (isPlausible(user, password)) await this.catchUp();
    if (!isAuthEnabled(this.#store)) {
      throw new KvError('auth-not-enabled', 'authentication is off, so no login is needed');
    }
    // Taken before the check, so that a token is never signed with a later password's hash.
    const hash = this.#hashOf(user);
    const caller = await this.login(user, password);
    if (!caller || !hash) throw loginFailed();
    const claim = { ...caller, expiresAtMs: Date.now() + this.#lifeMs };
    return tokenOf(claim, { hash, clusterId: this.#service.status().clusterId });
  }

  /** For a caller that has just logged in: a token that has expired, and so can only renew leases. */
  leaseTokenOf(caller: Required<UserCaller>): string | undefined {
    const user = USERS.find(this.#store, caller.user);
    const hash = this.#hashOf(caller.user);
    if (!user || !hash || user.passwordRevision > caller.revision) return undefined;
    const { clusterId } = this.#service.status();
    return tokenOf({ ...caller, expiresAtMs: 0 }, { hash, clusterId });
  }

  /** Counts as a use. It waits only if this peer may not yet have applied what makes the token good. */
  bearerOf(token: string, purpose: Purpose = 'request'): UserCaller | Promise<UserCaller> {
    const claim = this.#tokens.get(token)?.claim ?? claimOf(token);
    if (!claim) return IMPOSTOR;
    const caller = this.#judge(token, claim, purpose);
    if (caller !== IMPOSTOR || !this.#mayBeBehind(claim, purpose)) return caller;
    return this.catchUp().then(() => this.#judge(token, claim, purpose));
  }

  /** For a stream that `bearerOf` has admitted, so that its client can open it again. Returns the way to stop. */
  hold(token: string, purpose: Exclude<Purpose, 'request'>): () => void {
    return this.#streams.hold(this.#digestOf(token, purpose));
  }

  /** The caller of a stream that has begun, which a new password does not end. */
  continuing(caller: Caller): Caller {
    return continuing(this.#store, caller);
  }

  /** `commonName` is asked for only if it counts. */
  holderOf(commonName: () => string | undefined): UserCaller | undefined {
    const user = this.#options.clientCertAuth ? commonName() : undefined;
    return user === undefined ? undefined : { user };
  }

  hash(password: string): Promise<Uint8Array> {
    return this.#inTurn(() => hashPassword(password));
  }

  #judge(token: string, claim: Claim, purpose: Purpose): UserCaller {
    const { user, revision, expiresAtMs } = claim;
    const nowMs = Date.now();
    // The machine refuses a request under an old password, but would not refuse a renewal.
    const known = purpose === 'lease' ? undefined : this.#tokens.get(token);
    const digest = known?.digest ?? this.#verify(token, claim);
    if (digest && (expiresAtMs > nowMs || this.#requests.covers(digest, nowMs))) {
      this.#requests.use(digest, nowMs, expiresAtMs);
      return { user, revision };
    }
    if (purpose === 'request') return IMPOSTOR;
    // A renewal shows nothing and changes no key, so a token of any age will do for one.
    const isGood =
      (digest && purpose === 'lease') ||
      this.#streams.covers(this.#digestOf(token, purpose), nowMs);
    return isGood ? { user, revision } : IMPOSTOR;
  }

  /** Gives its digest if it is genuine. */
  #verify(token: string, claim: Claim): string | undefined {
    const hash = this.#hashOf(claim.user);
    const { clusterId } = this.#service.status();
    // A claim to a later revision would outlive the next change of password.
    const isPast = claim.revision <= readAuthStatus(this.#store).revision;
    if (!hash || !isPast || !isGenuine(token, claim, { hash, clusterId })) return undefined;
    if (this.#tokens.size >= MAX_REMEMBERED_TOKENS) this.#tokens.clear();
    const digest = this.#digestOf(token, 'request');
    this.#tokens.set(token, { claim, digest });
    return digest;
  }

  /** The login may be newer than what this peer has applied, or another peer may have prolonged it. */
  #mayBeBehind({ revision, expiresAtMs }: Claim, purpose: Purpose): boolean {
    const applied = readAuthStatus(this.#store);
    if (revision > applied.revision) return true;
    const isShared = applied.isEnabled && this.#store.featureLevel >= PROLONG_FEATURE_LEVEL;
    return isShared && (expiresAtMs <= Date.now() || purpose === 'lease');
  }

  #digestOf(token: string, purpose: Purpose): string {
    return digestOf(token, purpose, this.#service.status().clusterId);
  }

  #hashOf(user: string): Uint8Array | undefined {
    const hash = USERS.find(this.#store, user)?.hash;
    return hash === undefined ? undefined : Buffer.from(hash, 'latin1');
  }

  async #inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.#waiting.length >= MAX_WAITING_LOGINS) {
      throw new FailureError('overloaded', 'too many logins are waiting; retry');
    }
    if (this.#hashing < MAX_HASHING) this.#hashing++;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      return await work();
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#hashing--;
    }
  }
}

function isPlausible(user: string, password: string): boolean {
  return user.length <= MAX_NAME_LENGTH && password.length <= MAX_PASSWORD_LENGTH;
}

function loginFailed(): KvError {
  return new KvError('auth-failed', 'the login failed: the user or the password is wrong');
}
