/** Runs the manual's examples as they are written. docs/internals/contributing.md has the conventions. */
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { MAIN, temporaryDirectory } from '../../cluster/harness.ts';
import { runProgram } from '../../cluster/nodes.ts';
import { captured, ROOT } from './pages.ts';

const DEV_ENDPOINT = /(?:127\.0\.0\.1|localhost):(?:2379|2381|2383)/g;
const QUORATE = `quorate() { "${process.execPath}" "${MAIN}" "$@"; }\nnpx() { "$@"; }`;

export const fileNameOf = (code: string) => /^\/\/ ([\w-]+\.m?js)\n/.exec(code)?.[1];

/** A folder in which Quorate is installed. */
export function project() {
  const folder = temporaryDirectory();
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules/quorate'));
  return folder;
}

/** With the test's own peer in place of the one that `quorate dev` would start. */
export function aimedAt(endpoint: string, code: string) {
  expect(code.replace(DEV_ENDPOINT, ''), 'an address that is not ours').not.toMatch(
    /(\d|localhost|\]):\d{4}/,
  );
  return code.replace(DEV_ENDPOINT, endpoint);
}

export async function expectToRun(example: string, args: string[], options) {
  const { code, stdout, stderr } = await runProgram(args, options).exited;
  expect({ code, stderr }, example).toEqual({ code: 0, stderr: '' });
  const promised = captured(example, /(?:\/\/|#) prints (.*)/g);
  expect(
    stdout.split('\n').filter((line) => promised.includes(line)),
    `${example}\nprinted:\n${stdout}`,
  ).toEqual(promised);
  for (const text of captured(example, /(?:\/\/|#) shows (.*)/g)) expect(stdout).toContain(text);
}

export function expectShellToRun(example: string, cwd: string, endpoints: string) {
  const env = { QUORATE_ENDPOINTS: endpoints };
  return expectToRun(example, ['-ec', `${QUORATE}\n${example}`], { command: 'sh', cwd, env });
}
