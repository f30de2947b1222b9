import type { Network } from '../cluster/hosts/network.ts';
import type { Figure } from './plot.ts';

/** What an experiment's process is given. */
export interface Rig {
  /** The script of the `quorate` command. */
  readonly main: string;
  /** Empty folders, which are removed afterwards. */
  readonly disk: string;
  readonly ramDisk: string;
  /** The command that starts etcd. */
  readonly etcd: string;
  /** The load driver, for an experiment that needs Go. */
  readonly driver?: string;
  /** The script of another build's command, which takes etcd's place among the workloads. */
  readonly against?: string;
  /** The workloads to run, if not all. */
  readonly rows?: readonly string[];
  /** If present, this process runs in its `lan` and each peer on one of its hosts. */
  readonly network?: Network;
}

export type Protocol = 'line' | 'grpc' | 'native';

export interface Load {
  /** A protocol stands for YCSB-A through it, which for etcd is always gRPC. */
  readonly workload: Protocol | 'update' | 'watch' | 'list' | 'large' | 'lock' | 'renew';
  readonly clients: number;
  readonly keys: number;
  readonly warmUpMs: number;
  readonly durationMs: number;
  /** Called as the warm-up ends, and as the measurement does. */
  onStart?(): void;
  onEnd?(): void;
}

export interface Measurement {
  readonly opsPerSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  readonly failures: number;
  readonly lastFailure?: string;
  /** The generator's CPU time over the time that passed. */
  readonly generatorCores: number;
}

/** The first row is the heading. */
export type Table = readonly (readonly (string | number)[])[];

export interface Report {
  /** Tables and paragraphs. */
  readonly blocks: readonly (Table | string)[];
  readonly figure?: Figure;
}

export type Need = 'etcd' | 'go' | 'network';

export interface Experiment<Settings, Data> {
  readonly title: string;
  readonly needs: readonly Need[];
  run(settings: Settings, rig: Rig): Promise<Data>;
  /** For one that can be run in parts. Without it, a run replaces the one before. */
  merge?(earlier: Data, later: Data): Data;
  /** It sees only what the JSON file holds. */
  report(data: Data, settings: Settings): Report;
}
