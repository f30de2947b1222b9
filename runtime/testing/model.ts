/** Runs a history again on one copy of a user's machine, with no cluster. */
import { userValues } from '../../actors/user-machine/values.ts';
import { TRUSTED } from '../../machines/state/auth/caller.ts';
import type { AtomicStore } from '../../machines/state/state-machine.ts';
import { applyStamp, type StampedTime } from '../../machines/state/time/stamp.ts';
import { TIME_PREFIX } from '../../machines/state/time/time.ts';
import type { EffectReport, FireTimers, Read, Submit } from '../../machines/state/user/commands.ts';
import { progressOf, readQueued } from '../../machines/state/user/effects.ts';
import { UserLayer } from '../../machines/state/user/layer.ts';
import type { RowReader } from '../../machines/state/user/rows.ts';
import { MapStore } from './map-store.ts';
import { type Behaviour, type Fault, type Recorder, viewOf } from './recorder.ts';

export const MACHINE_ID = 'simulated';
const MAX_KEYS_SHOWN = 20;

/** One thing that the cluster gave the machine, and what the first peer to run it saw it do. */
export interface Entry {
  readonly request: Submit | Read | FireTimers | EffectReport;
  readonly time: StampedTime | undefined;
  /** For a report, as `effectOf` gives it. */
  readonly effect?: string;
  readonly behaviour: Behaviour;
}

export interface Replay {
  readonly fault: Fault | undefined;
  /** One for each entry that ran. */
  readonly behaviours: readonly Behaviour[];
  /** The first keys, as the last of those left them, and how many there are. */
  readonly state: { readonly first: Record<string, unknown>; readonly keys: number };
}

/** The pending effect with this id, in terms that still hold when a history is shortened. */
export function effectOf(
  rows: RowReader,
  id: string,
): { serial: number; effect: string } | undefined {
  const progress = progressOf(rows, userValues, id);
  const [, input] = (progress && readQueued(rows, progress.serial)) ?? [];
  if (!progress || !input) return undefined;
  return { serial: progress.serial, effect: progress.name + Buffer.from(input).toString('hex') };
}

/** Nothing, if the machine did the same both times. */
export function compare(first: Behaviour, second: Behaviour): Fault | undefined {
  if (first.record === second.record) return undefined;
  const given = (first.calls[0] ?? second.calls[0])?.given ?? 'a call';
  const [one, other] = [first, second].map(({ calls }) => calls.at(-1)?.outcome || 'gives nothing');
  const difference = one === other ? 'made different changes' : `first ${one}, and then ${other}`;
  return {
    kind: given.startsWith('query') ? 'linearizability' : 'determinism',
    detail:
      `run twice from one state, ${given} ${difference}\n` +
      'Keep all state in the store, and none in a variable of the module.',
  };
}

/**
 * It goes through the entries, and then runs each once more from its own state, the last first. A
 * variable of the module has by then seen the future, so whatever depends on one comes out otherwise.
 * If the history `isWhole`, each entry must also do what it did in the cluster.
 */
export function replay(recorder: Recorder, history: readonly Entry[], isWhole = false): Replay {
  const rows = new MapStore();
  const store = rows as unknown as AtomicStore;
  const layer = new UserLayer(userValues, { id: MACHINE_ID, machine: recorder.machine });
  layer.apply({ op: 'offerMachine', machineId: MACHINE_ID, seat: 0, voters: [0] }, store);

  const run = ({ request, time, effect }: Entry): Behaviour => {
    for (const key of [...rows.keys(TIME_PREFIX, `${TIME_PREFIX}\uffff`)]) rows.delete(key);
    if (time) applyStamp(store, time);
    const [, behaviour] = recorder.watch(() => {
      if (request.op === 'read') return layer.query(request, store);
      if (request.op !== 'reportEffect') return layer.apply(request, store, TRUSTED);
      const pending = effectOf(rows, request.id);
      if (!pending || pending.effect !== effect) return undefined;
      return layer.apply({ ...request, serial: pending.serial }, store, TRUSTED);
    });
    return behaviour;
  };

  const behaviours: Behaviour[] = [];
  const starts: number[] = [];
  let fault: Fault | undefined;
  for (const entry of history) {
    starts.push(rows.changes);
    const behaviour = run(entry);
    behaviours.push(behaviour);
    fault = behaviour.fault ?? (isWhole ? compare(entry.behaviour, behaviour) : undefined);
    if (entry.request.op !== 'read') {
      fault ??= recorder.checkInvariant(rows, layer.usage(store).next, behaviour);
    }
    if (fault) break;
  }
  const view = viewOf(rows, recorder.machine);
  const first: [string, unknown][] = [];
  for (const row of view.entries()) if (first.push(row) === MAX_KEYS_SHOWN) break;
  const state = { first: Object.fromEntries(first), keys: view.count() };

  for (let place = behaviours.length - 1; place >= 0 && !fault; place--) {
    rows.rollBack(starts[place] as number);
    fault = compare(behaviours[place] as Behaviour, run(history[place] as Entry));
  }
  return { fault, behaviours, state };
}
