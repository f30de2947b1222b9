/** The faults that a seed can choose. Each strikes once, and returns the way to undo it. */
import { NO_BALLOT } from '../../machines/paxos/ballot.ts';
import type { Address } from '../../machines/paxos/messages.ts';
import { ROLE_NAMES } from '../../machines/paxos/roles.ts';
import type { Counts } from './checkers/coverage.ts';
import type { Cluster } from './cluster.ts';
import type { Workload } from './workloads/workload.ts';
import type { SimulatedPeer } from './world/peer.ts';

export type Fault = (cluster: Cluster, workload: Workload, counts: Counts) => () => void;

export const FAULTS: Readonly<Record<string, Fault>> = {
  partition(cluster) {
    const side = someVictims(cluster);
    const rest = cluster.peers.filter((peer) => !side.includes(peer));
    return cut(cluster, [...links(side, rest), ...links(rest, side)]);
  },

  'one-way partition'(cluster) {
    const side = [victim(cluster)];
    const rest = cluster.peers;
    return cut(cluster, cluster.dice.chance(0.5) ? links(side, rest) : links(rest, side));
  },

  // Some peers lose each other while the rest still reach both (paper 3.6).
  'partial partition'(cluster) {
    const { dice, peers } = cluster;
    if (dice.chance(0.3))
      return cut(
        cluster,
        links(peers, peers).filter(() => dice.chance(0.3)),
      );
    const hub = dice.pick(peers);
    const spokes = peers.filter((peer) => peer !== hub);
    const side = dice.chance(0.5) ? spokes : [victim(cluster)];
    return cut(cluster, [...links(side, spokes), ...links(spokes, side)]);
  },

  storm({ dice, network, options }) {
    const some = (most: number): number => (dice.chance(0.6) ? dice.integer(1, most) : 0);
    network.setImpairments({
      loss: some(40) / 100,
      duplication: some(30) / 100,
      reordering: some(50) / 100,
      strayMs: dice.pick([1, 4, 20]) * options.commitIntervalMs,
      delayMs: dice.chance(0.5) ? some(options.commitIntervalMs) : 0,
    });
    return () => network.setImpairments({});
  },

  // Holes and stray values in the logs, which the next leader must clear up.
  'lost accepts'(cluster, workload) {
    const { dice, network, leader, lastDecided, options } = cluster;
    const lost = lastDecided + dice.integer(1, 2);
    network.drops = (from, { message }) =>
      message.type === 'accept' &&
      from === leader?.id &&
      (message.index === lost || dice.chance(0.3));
    workload.burst();
    let undo: (() => void) | undefined;
    cluster.after(dice.between(0, 2) * options.commitIntervalMs, () => {
      if (leader) undo ??= cut(cluster, links([leader], cluster.peers));
    });
    return () => {
      network.drops = undefined;
      undo?.();
      undo = () => {};
    };
  },

  // Each leader in turn falls mute as it commits, and is left with slots that nobody else has.
  'revolving leaders'(cluster, workload) {
    let ballot = NO_BALLOT;
    let undo: (() => void) | undefined = () => {};
    const watcher = cluster.observe({
      sent(peer, { message }) {
        if (message.type !== 'chosen' || message.ballot <= ballot) return;
        ballot = message.ballot;
        cluster.after(0, () => {
          if (!undo) return;
          undo();
          undo = cut(cluster, links([peer], cluster.peers));
          workload.burst();
        });
      },
    });
    return () => {
      cluster.unobserve(watcher);
      undo?.();
      undo = undefined;
    };
  },

  // Starts elections at once, while the leader is alive and its slots are in flight.
  handover(cluster, workload) {
    const { dice, leader, peers, options } = cluster;
    if (!leader) return () => {};
    const rest = peers.filter((peer) => peer !== leader);
    const { ballot } = leader.snapshot('prepareLoop').context;
    const message = { type: 'takeOver', from: leader.id, ballot } as const;
    for (const { id } of dice.shuffled(rest).slice(0, dice.integer(1, 2))) {
      leader.send({ to: id, address: 'prepareLoop', message });
    }
    // A leader that hears nothing of its successor goes on taking requests.
    const undo = cut(cluster, dice.chance(0.6) ? links(rest, [leader]) : []);
    let isOver = false;
    for (const intervals of [1, 2]) {
      cluster.after(intervals * options.commitIntervalMs, () => isOver || workload.burst());
    }
    return () => {
      isOver = true;
      undo();
    };
  },

  pause(cluster) {
    const peer = victim(cluster);
    const thread = cluster.dice.chance(0.5) ? cluster.dice.pick<Address>(ROLE_NAMES) : undefined;
    peer.pause(thread);
    return () => peer.resume(thread);
  },

  drift(cluster) {
    const peer = victim(cluster);
    peer.drift(cluster.dice.pick([0.25, 0.5, 0.9, 1.1, 2, 4]));
    return () => peer.drift(1);
  },

  crash: (cluster) => stop(cluster, someVictims(cluster)),

  blackout: (cluster) => stop(cluster, cluster.peers),

  // Strikes when a peer has just given its word, or has a write that is not yet synced.
  'aimed crash'(cluster) {
    const { dice } = cluster;
    const type = dice.pick(['promise', 'accepted', 'apply', 'write', 'write', 'install', 'save']);
    let undo: (() => void) | undefined;
    let patience = dice.integer(0, 3);
    const watcher = cluster.observe({
      sent(peer, { message }) {
        if (message.type !== type || patience-- !== 0) return;
        cluster.after(0, () => {
          undo ??= stop(cluster, dice.chance(0.3) ? cluster.peers : [peer]);
        });
      },
    });
    return () => {
      cluster.unobserve(watcher);
      undo?.();
      undo = () => {};
    };
  },

  // A peer stays away until the log has left it behind, then its snapshot's source restarts.
  exile(cluster) {
    const { dice, peers, lastDecided } = cluster;
    const undo = stop(cluster, [dice.pick(peers)]);
    let hasStruck = false;
    const watcher = cluster.observe({
      sent(_, { to, message }) {
        if (message.type === 'position' && message.trimmed > lastDecided) cluster.after(0, undo);
        if (message.type !== 'chunkRequest' || message.sequence === 0 || hasStruck) return;
        hasStruck = true;
        cluster.after(0, () => stop(cluster, [cluster.peer(to)])());
      },
    });
    return () => {
      cluster.unobserve(watcher);
      undo();
    };
  },

  'slow disk'(cluster) {
    const { disk } = victim(cluster);
    disk.syncLatencyMs = cluster.dice.between(0.1, 3) * cluster.options.commitIntervalMs;
    return () => {
      disk.syncLatencyMs = cluster.options.syncLatencyMs;
    };
  },

  // Every sync outlasts the election timeout, so only candidates that back off can win.
  'slow disks'(cluster) {
    const { dice, peers, leader, options } = cluster;
    const syncLatencyMs = dice.between(5, 7) * options.commitIntervalMs;
    const setAll = (latencyMs: number): void => {
      for (const peer of peers) {
        peer.noteFault('sync latency', `${Math.round(latencyMs)} ms`);
        peer.disk.syncLatencyMs = latencyMs;
      }
    };
    setAll(syncLatencyMs);
    const undo = stop(cluster, leader && dice.chance(0.6) ? [leader] : []);
    return () => {
      setAll(options.syncLatencyMs);
      undo();
    };
  },

  // One peer's links, or all of them, turn narrow or long.
  'poor links'(cluster) {
    const { dice, peers, network, options } = cluster;
    const poor = links(dice.chance(0.7) ? [victim(cluster)] : peers, peers);
    const limits = {
      linkMbps: dice.pick([2, 10, options.linkMbps]),
      roundTripMs: dice.pick([options.roundTripMs, 60, 250]),
    };
    for (const [one, other] of poor) network.limit(one.id, other.id, limits);
    return () => {
      for (const [one, other] of poor) network.limit(one.id, other.id, {});
    };
  },

  // The next batch holds the executor's thread on every peer, and again if it is replayed.
  'long command'(cluster, workload, counts) {
    const durationMs = cluster.dice.pick([300, 1500, 5000]);
    let slot: number | undefined;
    cluster.observe({
      received({ process }, { message }) {
        if (message.type !== 'apply' || message.value.kind !== 'batch') return;
        slot ??= message.index;
        if (message.index !== slot) return;
        counts['long commands']++;
        process?.threadOf('executor').occupy(durationMs);
      },
    });
    workload.burst();
    return () => {
      slot ??= 0;
    };
  },

  // It is lifted late, since a stall takes seconds to become overdue.
  'hung disk'(cluster) {
    const peer = victim(cluster);
    const what = cluster.dice.pick(['syncs', 'saves', 'both']);
    if (what !== 'saves') peer.hangSyncs();
    if (what !== 'syncs') peer.hangSaves();
    return () => cluster.after(cluster.dice.between(0, 4000), () => peer.releaseDisk());
  },

  'full disk': (cluster) => breakDisk(cluster, 'full'),

  'failing syncs': (cluster) => breakDisk(cluster, 'failSyncs'),
};

/** Only a user's machine reads wall clocks. A step that is not undone stays for good. */
export const CLOCK_FAULTS: Readonly<Record<string, Fault>> = {
  'clock skew': (cluster) => stepClocks(cluster, someVictims(cluster)),

  'clock step': (cluster) => stepClocks(cluster, cluster.peers),
};

function stepClocks({ dice }: Cluster, victims: readonly SimulatedPeer[]): () => void {
  const stepMs = dice.pick([-1, 1]) * dice.pick([200, 5000, 3_600_000]);
  const step = (byMs: number): void => {
    for (const peer of victims) {
      peer.noteFault('wall clock', `${byMs} ms`);
      peer.wallOffsetMs += byMs;
    }
  };
  step(stepMs);
  return dice.chance(0.5) ? () => step(-stepMs) : () => {};
}

/** The leader, half the time. */
function victim({ dice, leader, peers }: Cluster): SimulatedPeer {
  return leader && dice.chance(0.5) ? leader : dice.pick(peers);
}

function someVictims(cluster: Cluster): SimulatedPeer[] {
  const { dice, peers } = cluster;
  const others = dice.shuffled(peers).slice(0, dice.integer(0, (peers.length - 1) >> 1));
  return [...new Set([victim(cluster), ...(dice.chance(0.5) ? others : [])])];
}

type Link = readonly [SimulatedPeer, SimulatedPeer];

function links(senders: readonly SimulatedPeer[], receivers: readonly SimulatedPeer[]): Link[] {
  return senders.flatMap((from) => receivers.map((to): Link => [from, to]));
}

function cut({ network }: Cluster, victims: readonly Link[]): () => void {
  for (const [from, to] of victims) network.cut(from.id, to.id);
  return () => {
    for (const [from, to] of victims) network.heal(from.id, to.id);
  };
}

function stop({ dice }: Cluster, victims: readonly SimulatedPeer[]): () => void {
  const isPowerCut = dice.chance(0.7);
  for (const peer of victims) {
    if (isPowerCut) peer.cutPower();
    else peer.crash();
  }
  return () => {
    for (const peer of victims) peer.start();
  };
}

/** The peer stops itself when it meets the fault, and is started again once the disk is mended. */
function breakDisk(cluster: Cluster, how: 'full' | 'failSyncs'): () => void {
  const peer = victim(cluster);
  peer.noteFault(how === 'full' ? 'full disk' : 'failing syncs');
  peer.disk[how] = true;
  return () => {
    peer.noteFault('disk mended');
    peer.disk[how] = false;
    peer.start();
  };
}

/** Undoes whatever any fault has left, however they overlapped. */
export function healEverything({ network, peers, options }: Cluster): void {
  network.healAll();
  network.setImpairments({});
  network.drops = undefined;
  for (const peer of peers) {
    Object.assign(peer.disk, {
      full: false,
      failSyncs: false,
      syncLatencyMs: options.syncLatencyMs,
    });
    if (peer.clockRate !== 1) peer.drift(1);
    peer.releaseDisk();
    peer.resume();
    peer.start();
  }
}
