/**
 * Hosts, each a network namespace of its own. One more namespace holds the bridge between them and
 * the load. None has a route out, and the machine's network is untouched. It needs root, ip and nft.
 */
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';

/** The names of the namespaces. */
export interface Network {
  readonly lan: string;
  readonly hosts: readonly string[];
}

export const LAN_ADDRESS = '192.0.2.100';
export const addressOf = (seat: number) => `192.0.2.${seat + 1}`;
const ip = (command: string, input?: string) => execFileSync('ip', command.split(' '), { input });

/** `later` is given each step of taking it down again. */
export function createNetwork(size: number, later: (undo: () => void) => void): Network {
  const prefix = `quorate-${randomBytes(4).toString('hex')}`;
  function createNamespace(suffix: string | number) {
    const name = `${prefix}-${suffix}`;
    ip(`netns add ${name}`);
    later(() => void ip(`netns delete ${name}`));
    ip(`-n ${name} link set lo up`);
    return name;
  }
  const lan = createNamespace('lan');
  ip(`-n ${lan} link add bridge0 up type bridge`);
  ip(`-n ${lan} address add ${LAN_ADDRESS}/24 dev bridge0`);
  const hosts = Array.from({ length: size }, (_, seat) => {
    const host = createNamespace(seat);
    ip(`-n ${lan} link add port${seat} up master bridge0 type veth peer name eth0 netns ${host}`);
    ip(`-n ${host} address add ${addressOf(seat)}/24 dev eth0`);
    ip(`-n ${host} link set eth0 up`);
    return host;
  });
  return { lan, hosts };
}

export function readdress(host: string, address: string) {
  ip(`-n ${host} address flush dev eth0`);
  ip(`-n ${host} address add ${address}/24 dev eth0`);
}

/**
 * These hosts silently drop each other's packets as they arrive, so no sender sees an error.
 * Returns the function that heals them.
 */
export function separate({ hosts }: Network, apart: readonly number[]) {
  const rules = `table ip partition {
    chain input {
      type filter hook input priority 0;
      iifname "eth0" ip saddr { ${apart.map(addressOf)} } drop
    }
  }\n`;
  for (const seat of apart) ip(`netns exec ${hosts[seat]} nft -f -`, rules);
  return () => {
    for (const seat of apart) ip(`netns exec ${hosts[seat]} nft delete table ip partition`);
  };
}
