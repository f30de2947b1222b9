/** The executor thread's layer for a user's state machine, with or without a module. */
import { realpath } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Host } from '../../actors/host/role.ts';
import type { MachinePorts } from '../../actors/user-machine/services.ts';
import { userValues } from '../../actors/user-machine/values.ts';
import { UserLayer } from '../../machines/state/user/layer.ts';
import { StaleStoreError } from '../../machines/state/user/store.ts';
import { versionsOf } from '../../machines/state/user/versions.ts';
import { EffectThreads } from './effects/threads.ts';
import { loadMachine } from './load-machine.ts';
import { rerunInThreads } from './rerun/threads.ts';
import { sleepCountingClock } from './sleep-counting-clock.ts';
import { moduleAt } from './typescript/files.ts';
import { warnOfUntestedXState } from './xstate-release.ts';

export async function openUserMachine(
  { logger, fail }: Host,
  path: string | undefined,
): Promise<{ layer: UserLayer; ports?: MachinePorts }> {
  if (path === undefined) return { layer: new UserLayer(userValues) };
  const loaded = await loadMachine(moduleAt(path));
  const file = await realpath(moduleAt(path));
  warnOfUntestedXState(loaded.machine, file, logger);
  const files = [file];
  for (const { machine } of versionsOf(loaded)) {
    if (!machine.previous) break;
    const previous = resolve(dirname(files.at(-1) as string), machine.previous);
    files.push(await realpath(moduleAt(previous)));
  }
  const names = files.flatMap((each) => [each, pathToFileURL(each).href]);
  const isMachines = (error: Error): boolean =>
    error instanceof StaleStoreError || names.some((name) => String(error?.stack).includes(name));
  const versions = versionsOf(loaded).map(({ id, code }) => ({ id, code }));
  // A timer or promise that the machine left behind cannot have changed the state. If its error
  // stopped the peer, it would stop them all, and again at each replay of the log.
  process.on('uncaughtException', (error) => {
    if (!isMachines(error)) fail(error);
    else logger.error({ stack: error.stack }, 'the machine threw after its call had returned');
  });
  return {
    layer: new UserLayer(userValues, { ...loaded, rerun: rerunInThreads(file) }),
    ports: { clock: sleepCountingClock(), runner: new EffectThreads(file, versions, logger) },
  };
}
