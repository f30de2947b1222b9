/** Installs what the package is tried with, outside the checkout. */
import { execFile } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';

export const INSTALL_MS = 300_000;

/** Gives what the command printed. A failure shows both streams, since some tools complain on either. */
export async function run(cwd: string, command: string, ...args: string[]) {
  const { stdout } = await promisify(execFile)(command, args, { cwd }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
  return stdout;
}

export function createProject(folder: string, fields: object = { type: 'module' }) {
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ private: true, ...fields }));
  return folder;
}

export async function install(folder: string, ...packages: string[]) {
  await run(folder, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', ...packages);
  return folder;
}

/** Gives the path of that release's `node`. */
export async function installNode(home: string, version: string | number) {
  if (`${process.versions.node}.`.startsWith(`${version}.`)) return process.execPath;
  const name = `node-${process.platform}-${process.arch}`;
  const folder = await install(createProject(join(home, `node-${version}`)), `${name}@${version}`);
  return join(folder, 'node_modules', name, 'bin/node');
}
