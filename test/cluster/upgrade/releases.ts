/** Earlier releases, built from this repository's history with their own dependencies. */
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ROOT } from '../nodes.ts';

export const FIRST_RELEASE = 'f0f601b';

export async function buildRelease(commit) {
  const cwd = join(ROOT, 'build/releases', commit);
  const done = join(cwd, 'built');
  if (!existsSync(done)) {
    rmSync(cwd, { recursive: true, force: true });
    mkdirSync(cwd, { recursive: true });
    const input = execFileSync('git', ['archive', commit], { cwd: ROOT, maxBuffer: 2 ** 28 });
    execFileSync('tar', ['-x'], { cwd, input });
    // Its `prepare` script builds it.
    execFileSync('npm', ['ci', '--include=dev', '--no-audit', '--no-fund'], { cwd, stdio: 'pipe' });
    writeFileSync(done, '');
  }
  const load = (module) => import(pathToFileURL(join(cwd, 'dist', `${module}.js`)).href);
  const { connect } = await load('runtime/index');
  return { main: join(cwd, 'dist/runtime/cli/main.js'), connect, load };
}
