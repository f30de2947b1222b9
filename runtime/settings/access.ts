/** What it takes to reach a client port, for the client, the command line and a peer that joins. */
import type { Certificates } from '../../transport/tls.ts';

export interface Login {
  readonly user: string;
  readonly password: string;
}

export interface Access {
  /** Absent for plain TCP. It holds for every endpoint, so no member can talk a client out of it. */
  readonly tls?: Certificates;
  readonly login?: Login;
}

/** Reads NAME or NAME:PASSWORD. With a password beside it, the name may hold a colon. */
export function splitLogin(user: string | undefined, password: string | undefined): Partial<Login> {
  const colon = user?.indexOf(':') ?? -1;
  if (user === undefined || password !== undefined || colon === -1) return { user, password };
  return { user: user.slice(0, colon), password: user.slice(colon + 1) };
}
