import type { Network } from '../cluster/hosts/network.ts';
import type { Figure } from './plot.ts';

/** What an experiment's process is given. */
export interface Rig {
  /** The script of the `quorate` command. */
  readonly main: string;
  /** Empty folders, which are removed afterwards. */
  readonly disk: string;
  readonly ramDisk: string;
  /** An external load driver. */
  readonly driver?: string;
  /** If present, this process runs in its `lan` and each peer on one of its hosts. */
  readonly network?: Network;
}

/** The first row is the heading. */
export type Table = readonly (readonly (string | number)[])[];

export interface Report {
  /** Tables and paragraphs. */
  readonly blocks: readonly (Table | string)[];
  readonly figure?: Figure;
}

export interface Experiment<Settings, Data> {
  readonly title: string;
  readonly needs: readonly ('etcd' | 'network')[];
  run(settings: Settings, rig: Rig): Promise<Data>;
  /** It sees only what the JSON file holds. */
  report(data: Data, settings: Settings): Report;
}
