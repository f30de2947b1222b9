/** Runs effects at once, and lets virtual time pass before their peer hears the rest of what they said. */
import type { Clock } from '../../../../actors/host/ports.ts';
import { type EffectRunner, runJob } from '../../../../actors/user-machine/runner.ts';
import { settingsOf } from '../../../../machines/state/user/effect-settings.ts';
import type { EffectDefinition, Machine } from '../../../../machines/state/user/types.ts';
import { numberOf, type Version } from '../../../../machines/state/user/versions.ts';
import type { Counts } from '../../checkers/coverage.ts';
import { type Effect, type EffectCheck, textOf } from '../../checkers/effects.ts';
import type { SimulatedPeer } from '../../world/peer.ts';
import type { Dice } from '../../world/random.ts';

/** Longer than most elections. */
const MAX_DURATION_MS = 1500;

export interface RunnerOptions {
  readonly peer: SimulatedPeer;
  readonly clock: Clock;
  readonly dice: Dice;
  readonly counts: Counts;
  readonly check: EffectCheck;
  readonly versions: readonly Version[];
  /** A command that it submits now is in the log just before the result. */
  ending(effect: Effect): void;
}

export function simulatedRunner(options: RunnerOptions): EffectRunner {
  const { peer, clock, dice, counts, check, versions } = options;
  const start: EffectRunner['start'] = (job, listener) => {
    const machine = versions.find(({ id }) => numberOf(id) === job.version)?.machine as Machine;
    const { concurrency } = settingsOf(job.name, machine.effects?.[job.name] as EffectDefinition);
    const { live } = check.runsOf(peer);
    const run = check.began(peer, job, concurrency);
    const durationMs = dice.chance(0.3) ? dice.between(0, MAX_DURATION_MS) : dice.skewed(100);
    const said: (() => void)[] = [];
    let hasSent = false;
    const running = runJob(machine, job, {
      sent(message) {
        if (hasSent) said.push(() => listener.sent(message));
        else clock.defer(() => listener.sent(message));
        hasSent = true;
      },
      received: () => clock.defer(() => listener.received()),
      ended(ending) {
        if (ending.status === 'done') run.effect.results.add(textOf(ending.body));
        said.push(() => {
          live.delete(run);
          listener.ended(ending);
        });
      },
    });
    const finish = (): void => {
      if (live.has(run)) options.ending(run.effect);
      clock.defer(() => {
        for (const say of said.splice(0)) say();
      });
    };
    clock.setTimeout(finish, durationMs);
    return {
      tell: running.tell,
      abort(reason) {
        counts['aborted effects']++;
        live.delete(run);
        running.abort(reason);
        // The others ignore their signal.
        if (dice.chance(0.5)) clock.defer(finish);
      },
    };
  };
  return { start, close: async () => {} };
}
