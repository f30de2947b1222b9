/** An embedded peer's interface. docs/reference/api.md is its manual. */
import type { Alarm } from '../../actors/gateway/service.ts';
import type { MachineModule, UnknownMachine } from '../../machines/state/user/types.ts';
import type { WithActors } from '../client/actor-types.ts';
import type { QuorateError } from '../client/errors.ts';
import type { Replicated } from '../client/machine.ts';
import type { KeyValue } from '../client/types.ts';
import type { StatusReport } from '../protocols/http/status-report.ts';
import type { WrittenOptions } from '../settings/types.ts';

export type { Alarm, StatusReport };

/** Beside these, it takes every flag of `quorate serve`: `--max-log-bytes` is `maxLogBytes`. */
export interface NodeOptions extends WrittenOptions {
  /** Where this peer keeps its data. It is made if need be. */
  readonly dataDir?: string | URL;
  /** A state machine's module: a path from the working directory, or a file URL. */
  readonly machine?: string | URL;
  /** Where other peers reach this one, as HOST:PORT. Clients reach it one port up. */
  readonly address?: string;
  /** The addresses of all the cluster's founders, in the same order on each. */
  readonly peers?: string | readonly string[];
  /** The client endpoints of members of a running cluster, to join it. */
  readonly join?: string | readonly string[];
  /** How long each call keeps trying by default. By default, 10 s. */
  readonly timeoutMs?: number;
  /** Gives up starting. It has no effect afterwards. */
  readonly signal?: AbortSignal;
}

export interface LeadershipChange {
  readonly isLeader: boolean;
  /** Undefined while this peer can reach no leader. */
  readonly leaderId: number | undefined;
}

export interface NodeEvents {
  leadership: LeadershipChange;
  alarm: Alarm;
  /** The peer has stopped itself. Its threads have ended, and its directory is free. */
  failure: QuorateError;
}

type Subscribe<Self> = <Name extends keyof NodeEvents>(
  name: Name,
  listener: (event: NodeEvents[Name]) => void,
) => Self;

interface Peer extends LeadershipChange {
  /** Its place among the peers. */
  readonly id: number;
  /** Where clients and joining peers reach it, if it was given an address. */
  readonly endpoint: string | undefined;
  readonly alarms: readonly Alarm[];
  /** Resolves once it has stopped, with the failure if there was one. It never rejects. */
  readonly closed: Promise<QuorateError | undefined>;
  /** What `/status` shows. Unlike `status`, it needs no quorum. */
  peerStatus(): Promise<StatusReport>;
  readonly on: Subscribe<this>;
  readonly once: Subscribe<this>;
  readonly off: Subscribe<this>;
}

export type QuorateNode<M extends MachineModule = UnknownMachine> = KeyValue &
  Replicated<M> &
  WithActors<M> &
  Peer;
