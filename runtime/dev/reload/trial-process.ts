/** The process in which `quorate dev` tries a module, so that no fault in it can stop `dev` itself. */
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { type LoadedMachine, versionsOf } from '../../../machines/state/user/versions.ts';
import { readCode } from '../../node/code-digest.ts';
import { loadMachine } from '../../node/load-machine.ts';
import { Misfit } from './fit.ts';
import { refit } from './refit.ts';
import type { RefitOrder, Verdict } from './trial.ts';

const MAX_CHECKED_FILES = 3;

const [path = ''] = process.argv.slice(2);
const say = (verdict: Verdict): unknown => process.send?.(verdict, () => {});

/** The modules of the versions that it carries, the newest first. */
function entriesOf(loaded: LoadedMachine): string[] {
  const entries = [path];
  for (const { machine } of versionsOf(loaded)) {
    if (machine.previous) entries.push(resolve(dirname(entries.at(-1) ?? ''), machine.previous));
  }
  return entries;
}

/** A failed import does not say where its syntax error is. It is likely in a file just saved. */
function placeOfSyntaxError(): string {
  const { files } = readCode(path);
  files.sort((a, b) => statSync(b).mtimeMs - statSync(a).mtimeMs);
  for (const file of files.filter((each) => /js$/.test(each)).slice(0, MAX_CHECKED_FILES)) {
    const { stderr } = spawnSync(process.execPath, ['--check', file], { encoding: 'utf8' });
    const [place] = /^.+:\d+$/m.exec(stderr) ?? [];
    if (place) return `, at ${place}`;
  }
  return '';
}

async function main(): Promise<void> {
  const loaded = await loadMachine(path);
  say({ entries: entriesOf(loaded) });
  const [{ dataDirs, isEdit }] = (await once(process, 'message')) as [RefitOrder];
  // The peers will meet any other fault of the data too, and say more of it.
  await refit(dataDirs, loaded, isEdit).catch((error) => {
    if (error instanceof Misfit) throw error;
  });
  say({});
}

process.on('disconnect', () => process.exit());
main().catch(({ message, cause }: Error) =>
  say({ problem: message + (cause instanceof SyntaxError ? placeOfSyntaxError() : '') }),
);
