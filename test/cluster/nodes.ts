/** Embedded peers for tests, from dist/, since workers run only compiled code. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { startNode } from '../../dist/runtime/index.js';
import { reservePorts, temporaryDirectory } from './harness.ts';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const example = (name) => join(ROOT, 'docs/examples', name);

export async function embed(options = {}) {
  const dataDir = options.dataDir ?? temporaryDirectory();
  const node = await startNode({ logLevel: 'silent', timeoutMs: 30_000, ...options, dataDir });
  onTestFinished(() => node.close());
  return node;
}

/** Why a peer stops. It may meet the cause before `startNode` has resolved, or after. */
export const stopped = (starting) =>
  starting.then(
    ({ closed }) => closed,
    (error) => error,
  );

export async function addresses(count) {
  const first = await reservePorts();
  return Array.from({ length: count }, (_, seat) => `127.0.0.1:${first + 2 * seat}`);
}

export function writeModule(source, name = 'machine.mjs') {
  const path = join(temporaryDirectory(), name);
  writeFileSync(path, source);
  return path;
}

/** A counter that can also misbehave. */
export const COUNTER = `
import { threadId } from 'node:worker_threads';
export function apply(command, store) {
  if (command === 'diverge') store.put('thread', threadId);
  if (command === 'keep') setTimeout(() => store.put('count', 0));
  if (command === 'keep') void Promise.reject(new Error('stray'));
  if (command === 'exit') process.exit();
  store.put('count', (store.get('count') ?? 0) + 1);
  return store.get('count');
}
export const query = (_, store) => store.get('count');
`;

/** Runs a program inside the package, where it can import 'quorate'. */
export function runProgram(args, { cwd = ROOT, command = process.execPath, env = {} } = {}) {
  const child = spawn(command, args, { cwd, env: { ...process.env, ...env } });
  const output = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr']) {
    child[stream].on('data', (text) => {
      output[stream] += text;
    });
  }
  const exited = once(child, 'close').then(([code]) => ({ code, ...output }));
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await exited;
  });
  return { child, output, exited };
}
