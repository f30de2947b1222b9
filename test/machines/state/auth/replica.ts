/** The whole replicated machine on one store, with root, and alice in the role `app`. */
import { Applier } from '../../../../actors/gateway/applier.ts';
import { WatchHub } from '../../../../actors/watches/hub.ts';
import { sign, TRUSTED } from '../../../../machines/state/auth/caller.ts';
import { PASSWORD_HASH } from '../../../../machines/state/auth/commands.ts';
import { createReplica } from '../../../../machines/state/replica.ts';
import { encode } from '../../../../transport/codec.ts';
import { openKv } from '../kv/harness.ts';

/** The hash of no password, which costs nothing to make. */
export const HASH = new Uint8Array(PASSWORD_HASH.bytes).fill(PASSWORD_HASH.format);

export const ROOT = { user: 'root' };
export const ALICE = { user: 'alice' };

export async function openReplica({ hash = HASH, layers = [] } = {}) {
  const { store } = await openKv();
  const applier = new Applier(createReplica({ encode, layers }), store);
  const hub = new WatchHub(store);
  /** The result, or the code of the refusal. */
  const resultOf = (outcome) => (outcome.ok ? outcome.result : outcome.cause.code);
  const signed = (body, caller) => (caller ? sign(body, caller) : body);

  function write(caller, command) {
    const outcome = applier.apply(signed(command, caller));
    hub.advance();
    return resultOf(outcome);
  }

  function manage(op: string, fields = {}) {
    const result = write(TRUSTED, { op, ...fields });
    if (typeof result === 'string') throw new Error(`${op}: ${result}`);
    return result;
  }

  for (const user of ['root', 'alice']) manage('addUser', { user, hash });
  manage('addRole', { role: 'app' });
  manage('grantRole', { user: 'root', role: 'root' });
  manage('grantRole', { user: 'alice', role: 'app' });
  const { revision } = manage('enableAuth');
  return {
    store,
    applier,
    hub,
    revision,
    write,
    manage,
    read: (caller, query) => resultOf(applier.query(signed(query, caller))),
    allow: (type, key, end?) => manage('grantPermission', { role: 'app', type, key, end }),
  };
}
