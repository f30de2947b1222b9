/** The executor thread's layer for a user's state machine, with or without a module. */
import type { Host } from '../../actors/role.ts';
import { userValues } from '../../actors/user-values.ts';
import { UserLayer } from '../../machines/user/layer.ts';
import { StaleStoreError } from '../../machines/user/store.ts';
import { loadMachine } from '../embed/load-machine.ts';

export async function openUserLayer(
  { logger, fail }: Host,
  path: string | undefined,
): Promise<UserLayer> {
  if (path === undefined) return new UserLayer(userValues);
  // A timer or promise that kept the store has changed nothing, and would stop every peer alike.
  process.on('uncaughtException', (error) => {
    if (!(error instanceof StaleStoreError)) fail(error);
    else logger.error({ stack: error.stack }, error.message);
  });
  return new UserLayer(userValues, await loadMachine(path));
}
