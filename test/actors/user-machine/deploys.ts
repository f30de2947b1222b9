/** Deploys of a machine's versions to a simulated cluster. */
import { loadedMachine } from '../../../machines/state/user/versions.ts';
import { deployed } from './cluster.ts';

/** A module that carries the others, each given as a machine. Its code is named by its version. */
export function carrying(machine, ...earlier) {
  const previous = earlier.length > 0 ? carrying(...earlier) : undefined;
  return loadedMachine(machine, machine.code ?? `c${machine.machineVersion ?? 0}`, previous);
}

export async function running(first, size = 3, options = {}) {
  const modules = Array.from({ length: size }, () => first);
  const calls = await deployed(modules, undefined, options);
  const { cluster } = calls;
  /** By peer, why it stopped itself. */
  const refusals = {};
  async function start(id, module) {
    const peer = cluster.peers.find((each) => each.id === id);
    modules[id] = module;
    delete refusals[id];
    peer.onFailure = (error) => {
      refusals[id] = error.message;
    };
    peer.crash();
    peer.start();
    await cluster.runFor(1500);
  }
  return {
    ...calls,
    modules,
    refusals,
    start,
    status: () => cluster.leader.status().machine,
    async deploy(module, ids = modules.keys()) {
      for (const id of ids) await start(id, module);
      await cluster.elect();
    },
  };
}
