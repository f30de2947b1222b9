import type { Membership, PeerId } from '../membership.ts';
import type { Assessment, LivenessReport } from '../messages.ts';
import type { Plan } from '../reconfiguration.ts';
import { type Failure, NO_LEADER, type Task } from './outcomes.ts';

export interface OperationInput {
  readonly self: PeerId;
  readonly commitIntervalMs: number;
  readonly membership: Membership;
  /** Random, so that an answer from before a restart is not taken for a new one. */
  readonly firstId: number;
}

export interface Queued {
  /** Absent for an automatic task, which nobody waits for. */
  readonly ticket: number | undefined;
  readonly task: Task;
  readonly ticksLeft: number;
}

/** All of this belongs to the first request in the queue, and is dropped with it. */
export interface Attempt {
  /** The id of its inquiries. */
  readonly inquiry: number | undefined;
  /** The last to arrive from the latest leader. */
  readonly report: LivenessReport | undefined;
  /** The first and the highest heartbeat that this leader has reported. */
  readonly firstHeartbeat: number;
  readonly lastHeartbeat: number;
  /** The report is of a new heartbeat and is fresh, so it calls for a decision. */
  readonly isDue: boolean;
  /** The first leader to report. */
  readonly incumbent: PeerId | undefined;
  /** Why it has not succeeded yet. */
  readonly obstacle: Failure;
  /** What was last proposed, and the ids of the proposals that may be chosen or have been. */
  readonly plan: Plan | undefined;
  readonly proposals: readonly number[];
  readonly isChosen: boolean;
}

export interface OperationContext extends Attempt {
  readonly self: PeerId;
  readonly commitIntervalMs: number;
  readonly assessment: Assessment;
  /** What the membership should give as this peer's client address. */
  readonly clientAddress: string | undefined;
  /** And as its name. */
  readonly name?: string;
  /** Only the first is under way. */
  readonly queue: readonly Queued[];
  readonly nextId: number;
}

/** What a step returns. */
export type Changes = Partial<OperationContext> | undefined;

export const NO_ATTEMPT: Attempt = {
  inquiry: undefined,
  report: undefined,
  firstHeartbeat: 0,
  lastHeartbeat: 0,
  isDue: false,
  incumbent: undefined,
  obstacle: NO_LEADER,
  plan: undefined,
  proposals: [],
  isChosen: false,
};
