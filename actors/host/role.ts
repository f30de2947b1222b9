/** Runs a role's chart as an actor, bound to a router and a clock. */
import { type Actor, type AnyStateMachine, createActor, type InputFrom } from 'xstate';
import type { CommitLoopInput } from '../../machines/paxos/commit-loop/context.ts';
import type { Envelope } from '../../machines/paxos/messages.ts';
import { electionDelays } from '../../machines/paxos/prepare-loop/failure-detector.ts';
import type { ChartName, charts } from '../../machines/paxos/roles.ts';
import type { TrimPolicy } from '../../machines/paxos/trim-policy.ts';
import type { Identity } from './identity.ts';
import type { Clock, Fail, Logger, Random } from './ports.ts';
import type { Router } from './router.ts';

export type Tuning = Omit<CommitLoopInput, 'self'> &
  TrimPolicy & {
    readonly pageBytes?: number;
    /** The least silence that starts an election, if longer than the heartbeats make it. */
    readonly electionTimeoutMs?: number;
    /** The highest that this peer will propose. The simulator lowers it to play an older release. */
    readonly featureLevel?: number;
    /** How many slots lie between the snapshots of the periodic trim policy. */
    readonly snapshotCount?: number;
  };

/** What every role and port of one peer in one thread shares. */
export interface Host {
  readonly identity: Identity;
  readonly tuning: Tuning;
  readonly router: Router;
  readonly clock: Clock;
  readonly random: Random;
  readonly logger: Logger;
  readonly fail: Fail;
}

export type RoleActor<Name extends ChartName = ChartName> = Actor<(typeof charts)[Name]>;

/** An actor's clock is its own, and is all that can be known of it while it is being created. */
const hosts = new WeakMap<object, Host>();
const hostOf = ({ self }: { self?: unknown }): Host => hosts.get((self as RoleActor).clock) as Host;
const boundCharts = new Map<AnyStateMachine, AnyStateMachine>();

/** `provide` builds a chart anew, which a simulated peer cannot afford at every start. */
function boundChart(chart: AnyStateMachine): AnyStateMachine {
  const bound =
    boundCharts.get(chart) ??
    chart.provide({
      actions: { send: (args, envelope: Envelope) => hostOf(args).router.route(envelope) },
      delays:
        chart.id === 'prepareLoop'
          ? electionDelays(
              (args) => hostOf(args).random(),
              (args) => hostOf(args).tuning.electionTimeoutMs ?? 0,
            )
          : {},
    });
  boundCharts.set(chart, bound);
  return bound;
}

/** The chart's id is its address. The caller brings it, so that a thread loads only its own. */
export function startRole<Chart extends (typeof charts)[ChartName]>(
  host: Host,
  chart: Chart,
  input: InputFrom<Chart>,
): Actor<Chart> {
  const name = chart.id as ChartName;
  const { router, clock, fail } = host;
  // A timer takes a turn like a message, or other roles would run in the middle of its transition.
  const timers: Pick<Clock, 'setTimeout' | 'clearTimeout'> = {
    setTimeout: (fire, delayMs) => clock.setTimeout(() => router.turn(fire), delayMs),
    clearTimeout: (timer) => clock.clearTimeout(timer),
  };
  hosts.set(timers, host);
  const actor = createActor(boundChart(chart), { id: name, input, clock: timers });
  // XState would stop only this actor, and leave the peer limping on without it.
  actor.subscribe({
    error: (error) => {
      router.halt();
      fail(error);
    },
  });
  router.bind(name, (message) => actor.send(message));
  return actor.start() as Actor<Chart>;
}
