/** A run of users' charts as JSON. `checkChart` writes it, and the inspector steps through it. */
import type { StateValue } from 'xstate';
import type { ChartOutline } from './chart-outline.ts';
import type { Trace } from './trace.ts';

export interface ChartTrace extends Pick<Trace, 'version' | 'title' | 'violation'> {
  readonly charts: Readonly<Record<string, ChartOutline>>;
  readonly steps: readonly ChartStep[];
}

export interface ChartStep {
  readonly kind: 'start' | 'send' | 'timer' | 'post' | 'effect';
  /** The one that it happened to, as `NAME/KEY`. */
  readonly instance: string;
  readonly text: string;
  /** All of them, after the step. */
  readonly instances: readonly InstanceView[];
}

export interface InstanceView {
  readonly name: string;
  readonly key: string;
  readonly value: StateValue;
  readonly status: string;
  readonly context: string;
  readonly timers: readonly string[];
  readonly effects: readonly string[];
}
