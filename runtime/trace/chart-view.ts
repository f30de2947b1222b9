/** Statecharts and their instances as plain data for people: none of their code, and values as text. */

export const STATE_TYPES = ['atomic', 'compound', 'parallel', 'final', 'history'] as const;

export interface OutlinedState {
  /** Its keys from the root, with dots between them and none within. The root's is empty. */
  readonly path: string;
  readonly name: string;
  readonly type: (typeof STATE_TYPES)[number];
  readonly isInitial: boolean;
  /** Of a history state. */
  readonly isDeep?: boolean;
  readonly description?: string;
  readonly entry: readonly string[];
  readonly exit: readonly string[];
  readonly invokes: readonly string[];
}

export interface Transition {
  readonly id: string;
  readonly source: string;
  /** With none, the chart stays where it is. */
  readonly targets: readonly string[];
  /** An event's type, or words such as `after 500`, `done charge` and `always`. */
  readonly event: string;
  /** A client may send its event. */
  readonly isSent?: boolean;
  readonly guard?: string;
  readonly actions: readonly string[];
}

export interface ChartOutline {
  /** Parents come before their children. */
  readonly states: readonly OutlinedState[];
  readonly transitions: readonly Transition[];
}

export interface InstanceView {
  readonly name: string;
  readonly key: string;
  /** Such as `shipping.packed`, and the paths of all the states that this makes active. */
  readonly state: string;
  readonly active: readonly string[];
  readonly status: string;
  /** Absent if values are hidden, as `outcome` is, which is the output or the error. */
  readonly context?: readonly (readonly [field: string, value: string])[];
  readonly outcome?: string;
  readonly timers: readonly string[];
  readonly effects: readonly string[];
  /** The charts and reducers that run within it. */
  readonly children: readonly string[];
}

export interface ChartStep {
  /** The one that it happened to, as `NAME/KEY`. */
  readonly instance: string;
  readonly text: string;
  /** The ids of the transitions that this instance's chart took. */
  readonly fired: readonly string[];
  /** All of them, after the step. */
  readonly instances: readonly InstanceView[];
}

export interface ChartRun {
  readonly charts: Readonly<Record<string, ChartOutline>>;
  readonly steps: readonly ChartStep[];
}
