/** Cuts a failing history down to the entries that matter, and puts it in words. */
import { type Entry, type Replay, replay } from './model.ts';
import { type Fault, type Recorder, show } from './recorder.ts';

/** Entries run in all. It keeps a long history's shrinking to a few seconds. */
const MAX_WORK = 30_000;
const REJECTIONS_SHOWN = 3;
const MAX_CALLS_SHOWN = 30;

export interface FailingHistory {
  readonly fault: Fault;
  readonly history: readonly string[];
  readonly state?: Readonly<Record<string, unknown>>;
  readonly text: string;
}

export function describeHistory(
  recorder: Recorder,
  whole: readonly Entry[],
  fault: Fault,
): FailingHistory {
  // Any few of the commands show that all are rejected.
  const examples = (): Entry[] =>
    whole.filter(({ request }) => request.op === 'submit').slice(0, REJECTIONS_SHOWN);
  const shrunk =
    fault.kind === 'rejected' ? replay(recorder, examples()) : shrink(recorder, whole, fault);
  const behaviours = shrunk?.behaviours ?? whole.map(({ behaviour }) => behaviour);
  const history = behaviours
    .flatMap(({ calls }) => calls)
    .map(({ given, outcome }) => `${given} ${outcome}`.trimEnd());
  const calls = whole.flatMap(({ behaviour }) => behaviour.calls).length;
  const skipped = Math.max(0, history.length - MAX_CALLS_SHOWN);
  const lines = [
    shrunk ? `History, shrunk from ${calls} to ${history.length}:` : 'History:',
    ...(skipped > 0 ? [`     (${skipped} earlier)`] : []),
    ...history.map((line, place) => `${String(place + 1).padStart(3)}. ${line}`).slice(skipped),
  ];
  const { first, keys } = (shrunk ?? replay(recorder, whole)).state;
  const rows = Object.entries(first).map(([key, value]) => `     ${show(key)}: ${show(value)}`);
  if (keys > rows.length) rows.push(`     (${keys - rows.length} more)`);
  lines.push(keys > 0 ? 'State:' : 'State: empty', ...rows);
  return { fault: shrunk?.fault ?? fault, history, state: first, text: lines.join('\n') };
}

/** Drops ever smaller stretches, while the fault stays. Gives nothing if it does not come again. */
function shrink(recorder: Recorder, whole: readonly Entry[], fault: Fault): Replay | undefined {
  let history = whole;
  let best: Replay | undefined;
  let work = 0;
  const adopt = (shorter: readonly Entry[]): boolean => {
    const found = replay(recorder, shorter);
    work += shorter.length + 1;
    if (found.fault?.kind !== fault.kind || found.fault.cause !== fault.cause) return false;
    [history, best] = [shorter.slice(0, found.behaviours.length), found];
    return true;
  };
  if (!adopt(whole)) return undefined;
  for (let size = Math.ceil(history.length / 2); size > 0 && work < MAX_WORK; ) {
    const before = history.length;
    for (let start = 0; start < history.length && work < MAX_WORK; ) {
      if (!adopt(history.toSpliced(start, size))) start += size;
    }
    if (size > 1 || history.length === before) size = size > 1 ? Math.ceil(size / 2) : 0;
  }
  return best;
}
