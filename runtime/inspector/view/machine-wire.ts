/** What a page may ask about the user's machine, and what a peer answers. */
import type { ChartOutline, InstanceView } from '../../trace/chart-view.ts';

export const MAX_LISTED = 50;
export const MAX_PAST_EVENTS = 30;

/** Where it names no chart or key, the first is taken. */
export interface Question {
  readonly chart?: string;
  readonly key?: string;
  /** The list has only the instances in this state, and after this key. */
  readonly state?: string;
  readonly after?: string;
  /** The digest of the outline that the page has already. */
  readonly drawn?: string;
}

/** A step of one instance. Every peer gives it the same id. */
export interface PastEvent extends Pick<InstanceView, 'state' | 'active' | 'status'> {
  readonly id: string;
  readonly run: number;
  readonly step: number;
  /** The agreed date. */
  readonly timeMs: number;
  readonly text: string;
  readonly fired: readonly string[];
  readonly isIgnored: boolean;
}

export interface Answer {
  /** The last that the peer has executed. */
  readonly slot: number;
  /** Why there is nothing to show, or not everything. */
  readonly notice?: string;
  readonly shown?: ShownChart;
}

export interface ShownChart {
  readonly names: readonly string[];
  readonly name: string;
  /** The machineVersion in force, or 0. */
  readonly version: number;
  /** It was made by `replicate`, and has one instance. */
  readonly isSingle: boolean;
  readonly digest: string;
  readonly outline?: ChartOutline;
  /** By the paths of the outline, and by status. */
  readonly counts?: readonly (readonly [path: string, count: number])[];
  readonly statuses?: Readonly<Record<string, number>>;
  readonly listed: readonly Pick<InstanceView, 'key' | 'state' | 'status'>[];
  readonly hasMore: boolean;
  readonly instance?: InstanceView & { readonly run: number; readonly step: number };
  /** Those that this peer has executed since a page was opened, oldest first. */
  readonly events: readonly PastEvent[];
}
