/** The one place where a call, over gRPC or JSON, is given the means to do anything. */
import { actingAs } from '../../../../actors/auth/callers.ts';
import type { Purpose } from '../../../../actors/auth/tokens.ts';
import { type Caller, IMPOSTOR } from '../../../../machines/state/auth/caller.ts';
import { bareToken, callerOf } from '../../callers.ts';
import type { PortContext } from '../../protocol.ts';
import type { Exchange } from './exchange.ts';

export type Access = Pick<
  PortContext,
  'service' | 'watches' | 'leases' | 'admin' | 'authenticator' | 'hasClientTls' | 'hasPeerTls'
>;

/** What a stream keeps for its client. */
export type Holding = Exclude<Purpose, 'request'>;

/** A bad token is refused only when it is used, so a client that sends one can still log in. */
export function loginOf(
  port: PortContext,
  { connection, token }: Exchange,
  holding?: Holding,
): Login | Promise<Login> {
  const caller = callerOf(port, connection.socket, token, holding);
  if (caller instanceof Promise) return caller.then((known) => new Login(port, known, token));
  return new Login(port, caller, token);
}

export class Login {
  readonly #port: PortContext;
  readonly #caller: Caller;
  readonly #token: string | undefined;
  #access: Access | undefined;
  #release: (() => void) | undefined;

  constructor(port: PortContext, caller: Caller, token?: string) {
    this.#port = port;
    this.#caller = caller;
    this.#token = token;
    this.#access = actingAs(port, caller);
  }

  get access(): Access {
    return this.#access ?? actingAs(this.#port, this.#port.authenticator?.continuing(this.#caller));
  }

  /** From now on the call lasts as long as its user has the right, whatever the password becomes. */
  outlastPassword(): void {
    this.#access = undefined;
  }

  /** Until `close`, and for a while after it, the token can open another such stream at any peer. */
  hold(holding: Holding): void {
    if (holding === 'lease') this.outlastPassword();
    if (!this.#token || this.#caller === IMPOSTOR) return;
    this.#release = this.#port.authenticator?.hold(bareToken(this.#token), holding);
  }

  close(): void {
    this.#release?.();
  }
}
