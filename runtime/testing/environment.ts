/** The time and the effects that a user's machine meets in a simulated cluster. */
import type { Clock } from '../../actors/host/ports.ts';
import { type EffectRunner, type RunningJob, runJob } from '../../actors/user-machine/runner.ts';
import { settingsOf } from '../../machines/state/user/effect-settings.ts';
import type { EffectContext, Machine } from '../../machines/state/user/types.ts';
import { Dice } from '../simulator/world/random.ts';
import { EPOCH_MS, type UserPorts } from '../simulator/world/world.ts';
import type { Oracle } from './oracle.ts';
import type { SimulationOptions } from './types.ts';

const MAX_EFFECT_DELAY_MS = 1500;
const PAUSE_POLL_MS = 200;

/** Gives the machine with effects that have their settings, and nothing to run. */
export function withoutEffects(machine: Machine): Machine {
  const inert = Object.entries(machine.effects ?? {}).map(([name, definition]) => [
    name,
    { ...settingsOf(name, definition), run: () => {} },
  ]);
  return { ...machine, effects: Object.fromEntries(inert) };
}

export class Environment {
  /** While it holds, time stands still for the machine and no effect begins. */
  isPaused = (): boolean => false;
  readonly #oracle: Oracle;
  readonly #dice: Dice;
  readonly #standIns: Machine;
  #skippedMs = 0;

  constructor(seed: number, oracle: Oracle, given: SimulationOptions['effects'] = {}) {
    this.#oracle = oracle;
    this.#dice = new Dice(-seed).fork();
    const effects = Object.keys(oracle.loaded?.effects ?? {}).map((name) => {
      const run = (input: never, context: EffectContext): unknown => {
        const standIn = Object.hasOwn(given, name) ? given[name] : undefined;
        const answer = typeof standIn === 'object' ? standIn.run : standIn;
        if (answer) return answer(input, { ...context, random: this.#dice });
        const detail = `no real effect is run. Give a stand-in: effects: { ${name}: (input) => result }`;
        return oracle.report({ kind: 'simulation', detail });
      };
      return [name, run];
    });
    this.#standIns = { apply() {}, effects: Object.fromEntries(effects) };
  }

  /** Moves every peer's clock on to the next timer, as if all had slept, however far off that is. */
  skipToTimer(): void {
    const { pending } = this.#oracle;
    if (pending.timerInMs === Infinity) return;
    this.#skippedMs += Math.max(0, pending.timerInMs);
    pending.timerInMs = 0;
  }

  portsOn(clock: Clock): UserPorts {
    let readMs = clock.now() + this.#skippedMs;
    const now = (): number => {
      if (!this.isPaused()) readMs = clock.now() + this.#skippedMs;
      return readMs;
    };
    return {
      layer: this.#oracle,
      clock: { ...clock, now, wallMs: () => EPOCH_MS + Math.floor(now()) },
      runner: this.#runnerOn(clock),
    };
  }

  /** Each attempt begins after a delay, in which commands, timers and faults may overtake it. */
  #runnerOn(clock: Clock): EffectRunner {
    const start: EffectRunner['start'] = (job, listener) => {
      const told: Uint8Array[] = [];
      let running: RunningJob | undefined;
      let isAborted = false;
      const begin = (): void => {
        if (isAborted) listener.ended({ status: 'lost' });
        else if (this.isPaused()) clock.setTimeout(begin, PAUSE_POLL_MS);
        else {
          running = runJob(this.#standIns, job, {
            sent: (message) => clock.defer(() => listener.sent(message)),
            received: () => clock.defer(() => listener.received()),
            ended: (ending) => clock.defer(() => listener.ended(ending)),
          });
          for (const message of told) running.tell(message);
        }
      };
      clock.setTimeout(begin, this.#dice.skewed(MAX_EFFECT_DELAY_MS));
      return {
        tell: (message) => (running ? running.tell(message) : void told.push(message)),
        abort(reason) {
          isAborted = true;
          running?.abort(reason);
        },
      };
    };
    return { start, close: async () => {} };
  }
}
