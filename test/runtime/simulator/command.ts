import { execFile } from 'node:child_process';
import { MAIN } from '../../cluster/harness.ts';

/** Runs the built command to its end. */
export function quorateSimulate(...args: string[]) {
  return new Promise<{ code: unknown; stdout: string; stderr: string }>((resolve) => {
    const options = { timeout: 300_000 };
    execFile(process.execPath, [MAIN, 'simulate', ...args], options, (error, stdout, stderr) =>
      resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
  });
}
