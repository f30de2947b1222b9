/**
 * The thread in which `quorate check` searches. Apart from the main one, it can be given a heap of
 * any size, and be stopped even while a user's edit loops for ever.
 */
import { parentPort, workerData } from 'node:worker_threads';
import { describeBounds } from '../explorer/bounds.ts';
import { CONFIGURATIONS } from '../explorer/catalogue.ts';
import { check, chooseConfiguration, type Verdict } from '../explorer/check.ts';
import { readBounds } from '../explorer/read-bounds.ts';
import { type Replay, replay } from '../explorer/replay.ts';
import type { Progress } from '../explorer/search.ts';
import { loadVariant, type Variant } from '../explorer/variant.ts';
import { SettingsError } from '../settings/types.ts';
import { readTrace } from '../trace/file.ts';
import { describeFailure, EXIT, exitCodeOf } from './exit.ts';

export interface Job {
  readonly names: readonly string[];
  readonly all?: boolean;
  readonly bounds?: unknown;
  readonly bug?: string;
  readonly code?: string;
  readonly replay?: string;
  readonly trace?: string;
  readonly maxStates: number;
  readonly maxDepth?: number;
  readonly maxMemoryBytes: number;
}

export type WorkerMessage =
  | { readonly text: string }
  | { readonly searching: string; readonly progress: Progress }
  | { readonly verdict: Pick<Verdict, 'kind' | 'text' | 'limit'> }
  | { readonly failure: string; readonly isUsage: boolean };

const post = (message: WorkerMessage): void => parentPort?.postMessage(message);

function showChanges({ bug, code, changes }: Variant): void {
  if (changes) post({ text: `${bug ? `Putting back ${bug}` : 'Your changes'}:\n\n${changes}\n` });
  else if (code) post({ text: `Nothing in ${code} is changed.\n` });
}

async function search(job: Job): Promise<void> {
  const variant = await loadVariant(job);
  const { small, large } = CONFIGURATIONS;
  const choose = (name?: string) => chooseConfiguration(name, job.bounds, variant.bug);
  const names = job.all ? [...small, ...large].map(({ name }) => name) : job.names;
  const isImplied = job.bounds !== undefined || variant.bug;
  const configurations = names.length > 0 ? names.map(choose) : isImplied ? [choose()] : small;
  showChanges(variant);
  for (const configuration of configurations) {
    const { name, bounds } = configuration;
    if (configurations.length === 1) post({ text: `Bounds: ${describeBounds(bounds)}\n` });
    const onProgress = (progress: Progress): void => post({ searching: name, progress });
    onProgress({ states: 0, waiting: 0, depth: 0 });
    const verdict = await check(variant, configuration, { ...job, onProgress });
    post({ verdict });
    if (verdict.kind === 'broken') return;
  }
}

/** A file never names the code to run, beyond a known bug. */
async function takeStepsAgain(file: string, code: string | undefined): Promise<void> {
  const { title, script } = (await readTrace(file, 'replay')) as Partial<Replay['trace']>;
  const { steps, bounds, bug } = script ?? {};
  if (!Array.isArray(steps)) throw new SettingsError(`${file} is not from quorate check`);
  const variant = await loadVariant(code ? { code } : { bug: bug && String(bug) });
  showChanges(variant);
  const checked = { title: code ? `the steps of ${file}` : `${title}`, bounds: readBounds(bounds) };
  const { text, trace } = replay(variant.subject, { ...checked, steps: steps.map(String) });
  post({ verdict: { kind: trace.violation ? 'broken' : 'passed', text } });
}

const job: Job = workerData;
await (job.replay ? takeStepsAgain(job.replay, job.code) : search(job)).catch((error) =>
  post({ failure: describeFailure(error), isUsage: exitCodeOf(error) === EXIT.usage }),
);
