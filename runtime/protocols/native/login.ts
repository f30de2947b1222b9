/** Finds the caller of a connection. It stays the same for as long as the connection lasts. */
import type { Authenticator } from '../../../actors/auth/authenticator.ts';
import type { Caller } from '../../../machines/state/auth/caller.ts';
import type { Hello } from './wire.ts';

/** Gives nothing if the client makes no claim. A password outranks a certificate. */
export function logIn(
  authenticator: Authenticator | undefined,
  { user, password = '' }: Hello,
  holder: Caller,
): Promise<Caller> | undefined {
  if (user === undefined && holder === undefined) return undefined;
  // A peer that is behind would refuse a new password, or a watch that has just been allowed.
  return authenticator
    ?.catchUp()
    .then<Caller>(() => (user === undefined ? holder : authenticator.login(user, password)));
}
