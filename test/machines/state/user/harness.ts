/** A user's machine on a real store, with no cluster around it. */
import { Applier } from '../../../../actors/gateway/applier.ts';
import { userValues } from '../../../../actors/user-machine/values.ts';
import { createReplica } from '../../../../machines/state/replica.ts';
import { UserLayer } from '../../../../machines/state/user/layer.ts';
import { encode } from '../../../../transport/codec.ts';
import { openKv } from '../kv/harness.ts';

export async function openPeer(machine?, id = 'test', rerun?) {
  const { store } = await openKv();
  const layer = new UserLayer(userValues, machine && { id, machine, rerun });
  const applier = new Applier(createReplica({ encode, layers: [layer] }), store);
  const open = (outcome) => {
    if (!outcome.ok) return { refused: outcome.cause.code };
    const { result } = outcome;
    return result instanceof Uint8Array ? userValues.decode(result) : { threw: result };
  };
  const bodyOf = (value) => userValues.encode(value, 'it');
  return {
    store,
    layer,
    applier,
    offer: (machineId, seat, voters) =>
      applier.apply({ op: 'offerMachine', machineId, seat, voters }),
    submit: (command?) => open(applier.apply({ op: 'submit', body: bodyOf(command) })),
    read: (request?) => open(applier.query({ op: 'read', body: bodyOf(request) })),
  };
}

export async function openMachine(machine) {
  const peer = await openPeer(machine);
  peer.offer('test', 0, [0]);
  return peer;
}

/** Its commands and queries are the functions given to `apply` and `query`. */
export async function openScripted() {
  let script;
  const run = (_, store) => script(store);
  const peer = await openMachine({ apply: run, query: run });
  const through = (call) => (next) => {
    script = next;
    return call();
  };
  return { ...peer, apply: through(peer.submit), query: through(peer.read) };
}
