/** A user's machine on a simulated cluster, with its effects run in this thread. */
import { runJob } from '../../../actors/user-machine/runner.ts';
import { userValues } from '../../../actors/user-machine/values.ts';
import { createReplica } from '../../../machines/state/replica.ts';
import { UserLayer } from '../../../machines/state/user/layer.ts';
import { numberOf } from '../../../machines/state/user/versions.ts';
import { Cluster } from '../../../runtime/simulator/cluster.ts';
import { encode } from '../../../transport/codec.ts';

export const EPOCH_MS = 1.8e12;

function runnerOf(layer, clock) {
  const start = (job, listener) => {
    const later = (name) => (value?) => clock.defer(() => listener[name](value));
    const [sent, received, ended] = ['sent', 'received', 'ended'].map(later);
    const { machine } = layer.versions.find(({ id }) => numberOf(id) === job.version);
    return runJob(machine, job, { sent, received, ended });
  };
  return { start, close: async () => {} };
}

export function simulated(machine, skewsMs = [0, 0, 0]) {
  return deployed(
    [0, 1, 2].map(() => ({ id: 'test', machine })),
    skewsMs,
  );
}

/** Each peer loads what `modules` has at its id when it starts. */
export async function deployed(modules, skewsMs = modules.map(() => 0), options = {}) {
  const user = (clock, id) => {
    const layer = new UserLayer(userValues, modules[id]);
    const machine = createReplica({ encode, layers: [layer] });
    return { layer, machine, runner: runnerOf(layer, clock) };
  };
  const cluster = new Cluster({ size: modules.length, user, ...options });
  for (const peer of cluster.peers) peer.wallOffsetMs = EPOCH_MS + skewsMs[peer.id];
  await cluster.elect();
  await cluster.runFor(1000);
  const call =
    (kind, op) =>
    async (value?, peer = cluster.leader) => {
      const body = { op, body: userValues.encode(value, 'it') };
      const { result } = await cluster.call(peer.id, { kind, body });
      return result instanceof Uint8Array ? userValues.decode(result) : { threw: result };
    };
  return { cluster, submit: call('command', 'submit'), read: call('query', 'read') };
}
