/** What the parts of a simulated cluster share: its options, its time and those who watch it. */

import type { Clock } from '../../../actors/host/ports.ts';
import type { Tuning } from '../../../actors/host/role.ts';
import type { EffectRunner } from '../../../actors/user-machine/runner.ts';
import { LATEST_FEATURE_LEVEL } from '../../../machines/feature-level.ts';
import type { PeerId } from '../../../machines/paxos/membership.ts';
import type { Envelope } from '../../../machines/paxos/messages.ts';
import { createReplica } from '../../../machines/state/replica.ts';
import type { StateMachine } from '../../../machines/state/state-machine.ts';
import type { UserLayer } from '../../../machines/state/user/layer.ts';
import { encode } from '../../../transport/codec.ts';
import type { Settings } from '../../settings/settings.ts';
import type { TraceEvent, Violation } from '../../trace/trace.ts';
import type { LinkLimits } from './path.ts';
import { Dice } from './random.ts';
import { Scheduler } from './scheduler.ts';

/** What a sound wall clock tells a user's machine as a run begins. */
export const EPOCH_MS = Date.UTC(2030, 0, 1);

/** What a process needs to run the timers and effects of a user's machine. */
export interface UserPorts {
  /** The one within the replicated machine. */
  readonly layer: UserLayer;
  readonly runner: EffectRunner;
  /** In place of the thread's. */
  readonly clock?: Clock;
  /** In place of the cluster's, so that each process may load other code. */
  readonly machine?: StateMachine;
}

export interface ClusterOptions extends Tuning, LinkLimits {
  readonly seed: number;
  readonly size: number;
  readonly machine: StateMachine;
  /** Called as each process starts, with the clock of its executor's thread. */
  readonly user?: (clock: Clock, peer: PeerId) => UserPorts;
  readonly placement: Settings['placement'];
  /** The highest that a peer supports, until its `release` is changed. */
  readonly featureLevel: number;
  readonly segmentBytes: number;
  /** The mean delays of the network, of the queues between threads, of a sync and of the store. */
  readonly latencyMs: number;
  readonly threadLatencyMs: number;
  readonly syncLatencyMs: number;
  readonly storeLatencyMs: number;
  /** Whether to record a trace. It changes nothing in the run. */
  readonly trace: boolean;
}

const DEFAULTS: ClusterOptions = {
  seed: 1,
  size: 3,
  machine: createReplica({ encode }),
  placement: 'grouped',
  commitIntervalMs: 150,
  timeouts: 'adaptive',
  trim: 'adaptive',
  maxLogBytes: 256 * 1024 * 1024,
  featureLevel: LATEST_FEATURE_LEVEL,
  segmentBytes: 4096,
  linkMbps: Infinity,
  linkQueueBytes: 4 * 1024 * 1024,
  roundTripMs: 0,
  latencyMs: 1,
  threadLatencyMs: 0.1,
  syncLatencyMs: 1,
  storeLatencyMs: 2,
  trace: false,
};

/** Its methods run in the middle of a step. To act on the cluster, use `cluster.after`. */
export interface Observer<Peer> {
  /** The roles are running, and no message has been delivered yet. */
  started?(peer: Peer): void;
  /** A role or port has sent this, to its own peer or another. */
  sent?(peer: Peer, envelope: Envelope): void;
  /** A role or port has been given this. */
  received?(peer: Peer, envelope: Envelope): void;
  /** The others have refused it a link, and so it has stopped. */
  expelled?(peer: Peer): void;
  /** The event is described only on demand, since that costs more than most steps. */
  noted?(describe: () => TraceEvent): void;
  /** A step has ended, in which this peer ran, if any did. */
  stepped?(peer: Peer | undefined): void;
}

export class World<Peer> {
  readonly options: ClusterOptions;
  readonly dice: Dice;
  readonly scheduler = new Scheduler();
  observers: Observer<Peer>[] = [];
  /** The peer that the current step runs. */
  active: Peer | undefined;
  violation: Violation | undefined;
  /** When the latest fault struck or was lifted. */
  disturbedAtMs = 0;
  disturbances = 0;

  constructor(options: Partial<ClusterOptions>) {
    this.options = { ...DEFAULTS, ...options };
    this.dice = new Dice(this.options.seed);
  }

  note(describe: () => TraceEvent): void {
    for (const observer of this.observers) observer.noted?.(describe);
  }

  disturb(untilMs = this.scheduler.nowMs): void {
    this.disturbedAtMs = Math.max(this.disturbedAtMs, untilMs);
    this.disturbances++;
  }

  noteFault(fault: string, peers: PeerId[], detail?: string): void {
    this.disturb();
    this.note(() => ({ kind: 'fault', fault, peers, ...(detail && { detail }) }));
  }

  /** It is thrown only when the step ends, since the code under test could catch it now. */
  violate(invariant: string, detail: string): void {
    this.violation ??= { invariant, detail };
  }
}
