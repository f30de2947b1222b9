/** Gets one line answered by the leader, repeating it only where that is safe. */
import { setTimeout as sleep } from 'node:timers/promises';
import { findLeader } from '../protocols/http/client.ts';
import { LineClient } from '../protocols/line/client.ts';
import { meaningOf, parseError } from '../protocols/line/replies.ts';
import { CommandError } from './exit.ts';
import type { ClientOptions } from './options.ts';

const RETRY_MS = 50;
/** How long a step that may be repeated waits for one peer. */
const ATTEMPT_MS = 2000;

/** These errors promise that nothing took effect, and may pass. */
const PASSING = ['overloaded', 'stopping'];

/** Returns the value, which is empty for a write, or undefined for `key not found`. */
export function askLeader(
  options: ClientOptions,
  kind: 'read' | 'write',
  line: Uint8Array,
): Promise<Buffer | undefined> {
  return withLeader(options, async (leader, leftMs) => {
    const client = await LineClient.connect(leader, Math.min(leftMs(), ATTEMPT_MS));
    const lost = (reason: string): Error =>
      kind === 'read'
        ? new Error(reason)
        : new CommandError('unknown', `the write may or may not have taken effect: ${reason}`);
    const waitMs = kind === 'read' ? Math.min(leftMs(), ATTEMPT_MS) : leftMs();
    const timer = setTimeout(() => client.close(new Error(`no answer in ${waitMs} ms`)), waitMs);
    try {
      const reply = await client.request(line).catch(({ message }: Error) => {
        throw lost(`${leader}: ${message}`);
      });
      return interpret(reply, leader, lost);
    } finally {
      clearTimeout(timer);
      client.close();
    }
  });
}

function interpret(
  reply: Buffer,
  leader: string,
  lost: (reason: string) => Error,
): Buffer | undefined {
  const meaning = meaningOf(reply);
  if (meaning === 'value') return reply;
  if (meaning === 'not-found') return undefined;
  if (meaning === 'bad-command') throw new CommandError('failed', `${leader}: ${reply}`);
  if (meaning !== 'error') throw new Error(`${leader} no longer leads`);
  const { code, message } = parseError(reply);
  if (code === 'unknown') throw lost(`${leader}: ${message}`);
  throw PASSING.includes(code) ? new Error(message) : new CommandError('failed', message);
}

/** Repeats `attempt` until it succeeds, throws a CommandError, or the time is up. */
export async function withLeader<Result>(
  { endpoints, commandTimeout }: ClientOptions,
  attempt: (leader: string, leftMs: () => number) => Promise<Result>,
): Promise<Result> {
  const deadlineMs = performance.now() + commandTimeout;
  const leftMs = (): number => Math.max(1, Math.round(deadlineMs - performance.now()));
  let reason: string | undefined;
  do {
    try {
      return await attempt(await findLeader(endpoints, Math.min(leftMs(), ATTEMPT_MS)), leftMs);
    } catch (error) {
      if (error instanceof CommandError) throw error;
      // An attempt that the deadline cut short says less than the one before it.
      if (reason === undefined || leftMs() > 1) reason = (error as Error).message;
    }
    await sleep(Math.min(RETRY_MS, leftMs()));
  } while (leftMs() > RETRY_MS);
  throw new CommandError('unavailable', `gave up after ${commandTimeout} ms.\n${reason}`);
}
