/**
 * One operator's request, carried out by the peer that took it. Each report from the leader moves
 * it a step. The leader keeps nothing for it, so it outlives a change of leader, and every step
 * may be repeated: a membership takes effect only on the version that it was built on.
 */
import { type Ballot, NO_BALLOT, ownerOf } from '../../machines/paxos/ballot.ts';
import { MAX_SILENCE } from '../../machines/paxos/commit-loop/heartbeat.ts';
import { isVoter, type Membership, type PeerId } from '../../machines/paxos/membership.ts';
import type { LivenessReport } from '../../machines/paxos/messages.ts';
import { isQuorum } from '../../machines/paxos/quorum.ts';
import {
  type Change,
  hasTakenEffect,
  type Objection,
  type Plan,
  plan,
  successor,
} from '../../machines/paxos/reconfiguration.ts';
import type { AdminFailure, AdminOutcome, Changed } from './admin.ts';

/** By then the leader has had the replies to a heartbeat that it sent after the request was made. */
const FRESH_AFTER_HEARTBEATS = 2;

const NO_LEADER: AdminFailure = {
  ok: false,
  code: 'no-leader',
  message: 'no leader is reachable; check that most voters are up',
};

const UNSETTLED: AdminFailure = {
  ok: false,
  code: 'not-ready',
  message: 'an earlier change of membership is not yet saved by a quorum; retry',
};

const NOT_TAKEN_OVER: AdminFailure = {
  ok: false,
  code: 'not-ready',
  message: 'the leader has not been able to hand over; retry',
};

const UNKNOWN: AdminFailure = {
  ok: false,
  code: 'unknown',
  message:
    'outcome unknown: the change was proposed, but no quorum is known to have saved it; ' +
    'keep every peer and its data, and check "quorate member list"',
};

/** What an operation may ask of the leader at `ballot`. */
export interface Leader {
  /** Returns the proposal's id. */
  propose(ballot: Ballot, membership: Membership): number;
  handOver(ballot: Ballot, to: PeerId): void;
}

export abstract class Operation<Result> {
  protected readonly leader: Leader;
  /** Why it has not succeeded yet. */
  protected obstacle = NO_LEADER;
  #term = { ballot: NO_BALLOT, firstHeartbeat: 0, lastHeartbeat: 0 };

  constructor(leader: Leader) {
    this.leader = leader;
  }

  /** Gives the outcome, once there is one. It acts at most once for each heartbeat. */
  advance(report: LivenessReport): AdminOutcome<Result> | undefined {
    const { ballot, heartbeat } = report;
    if (ballot < this.#term.ballot) return undefined;
    if (ballot > this.#term.ballot) {
      this.#term = { ballot, firstHeartbeat: heartbeat, lastHeartbeat: heartbeat };
    }
    const outcome = this.review(report);
    if (outcome || heartbeat <= this.#term.lastHeartbeat) return outcome;
    this.#term.lastHeartbeat = heartbeat;
    const patience = heartbeat - this.#term.firstHeartbeat - FRESH_AFTER_HEARTBEATS;
    if (patience < 0) return undefined;

    const step = this.act(report);
    if (!step || 'ok' in step) return step;
    this.obstacle = { ok: false, ...step };
    // One late reply is not an absence.
    const mayPass = step.code === 'no-quorum' || step.code === 'not-ready';
    return mayPass && patience < MAX_SILENCE ? undefined : this.giveUp();
  }

  giveUp(failure = this.obstacle): AdminFailure {
    return failure;
  }

  /** The proposal with this id got no slot. */
  refused(_id: number): void {}

  /** Looks for the effect of the steps taken so far. */
  protected abstract review(report: LivenessReport): AdminOutcome<Result> | undefined;
  protected abstract act(report: LivenessReport): AdminOutcome<Result> | Objection | undefined;

  protected unseat(report: LivenessReport, wanted?: PeerId): Objection | undefined {
    const next = successor(report, ownerOf(report.ballot), wanted);
    if ('code' in next) return next;
    this.obstacle = NOT_TAKEN_OVER;
    this.leader.handOver(report.ballot, next.id);
    return undefined;
  }
}

export class ChangeOperation extends Operation<Changed> {
  readonly #change: Change;
  /** What was last proposed, and the ids of the proposals that may be chosen or have been. */
  #plan: Plan | undefined;
  readonly #proposals = new Set<number>();
  #isChosen = false;

  constructor(leader: Leader, change: Change) {
    super(leader);
    this.#change = change;
  }

  override giveUp(failure = this.obstacle): AdminFailure {
    return this.#proposals.size > 0 || this.#isChosen ? UNKNOWN : failure;
  }

  override refused(id: number): void {
    this.#proposals.delete(id);
  }

  protected review({ membership, saved }: LivenessReport): AdminOutcome<Changed> | undefined {
    const planned = this.#plan;
    if (!planned || membership.version < planned.membership.version) return undefined;
    this.#isChosen ||= hasTakenEffect(this.#change, planned, membership);
    if (this.#isChosen) {
      const result = { member: planned.member, membership };
      return isQuorum(membership, saved) ? { ok: true, result } : undefined;
    }
    // Ours may have been chosen and undone since. If not, another change took its version.
    if (membership.version > planned.membership.version && this.#proposals.size > 0) return UNKNOWN;
    this.#plan = undefined;
    this.#proposals.clear();
    return undefined;
  }

  protected act(report: LivenessReport): AdminOutcome<Changed> | Objection | undefined {
    if (this.#isChosen) return undefined;
    const planned = plan(this.#change, report);
    if ('code' in planned) return planned;
    this.obstacle = UNSETTLED;
    if (!isQuorum(report.membership, report.saved)) return undefined;
    if (planned.membership === report.membership) return { ok: true, result: planned };
    if (!isVoter(planned.membership, ownerOf(report.ballot))) return this.unseat(report);
    // A late report must not make it forget a proposal that was built on a newer one.
    if (planned.membership.version < (this.#plan?.membership.version ?? 0)) return undefined;
    this.#plan = planned;
    this.#proposals.add(this.leader.propose(report.ballot, planned.membership));
    return undefined;
  }
}

export class HandoverOperation extends Operation<PeerId> {
  readonly #wanted: PeerId | undefined;
  #incumbent: PeerId | undefined;

  constructor(leader: Leader, wanted: PeerId | undefined) {
    super(leader);
    this.#wanted = wanted;
  }

  protected review({ ballot }: LivenessReport): AdminOutcome<PeerId> | undefined {
    const leader = ownerOf(ballot);
    this.#incumbent ??= leader;
    const isDone =
      this.#wanted === undefined ? leader !== this.#incumbent : leader === this.#wanted;
    return isDone ? { ok: true, result: leader } : undefined;
  }

  protected act(report: LivenessReport): Objection | undefined {
    return this.unseat(report, this.#wanted);
  }
}
