/** What Linux says of the processes that this one started. A busy machine changes none of it. */
import { readdirSync, readFileSync } from 'node:fs';

const TICK_MS = 10;

/** Nothing, for a process that has just ended. */
function read(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

function threadsOf(pid: number): string[] {
  try {
    return readdirSync(`/proc/${pid}/task`).map((id) => `/proc/${pid}/task/${id}`);
  } catch {
    return [];
  }
}

/** The fields after the command's name, of which the first is the state. */
const statOf = (folder: string): string[] =>
  read(`${folder}/stat`)
    .replace(/^.*\) /s, '')
    .split(' ');

export function descendants(pid = process.pid): number[] {
  return threadsOf(pid)
    .flatMap((thread) => read(`${thread}/children`).split(' ').filter(Boolean).map(Number))
    .flatMap((child) => [child, ...descendants(child)]);
}

/** Of these processes, and of their children that have ended. */
export function cpuMsOf(pids: readonly number[]): number {
  const ticks = pids.flatMap((pid) => statOf(`/proc/${pid}`).slice(11, 15));
  return ticks.reduce((sum, count) => sum + Number(count) * TICK_MS, 0);
}

/** False while a thread runs, or waits for a core or for the disk. */
export const areAsleep = (pids: readonly number[]): boolean =>
  pids.flatMap(threadsOf).every((thread) => statOf(thread)[0] === 'S');
