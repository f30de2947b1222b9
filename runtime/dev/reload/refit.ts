/**
 * Hands the data of a stopped local cluster over to an edited module. A peer that replayed the log
 * with the new code would part from one that had executed it with the old, so all first get the
 * state of whichever is furthest on, as they would by a snapshot.
 */
import { existsSync } from 'node:fs';
import {
  type DataDirectory,
  openDataDirectory,
  statePath,
} from '../../../actors/storage/data-directory/data-directory.ts';
import { levelBackend, StateStore } from '../../../actors/storage/state/state-store.ts';
import type { LoadedMachine } from '../../../machines/state/user/versions.ts';
import { fit } from './fit.ts';

type Opened = Awaited<ReturnType<typeof StateStore.open>>;

/** Throws a Misfit, and changes nothing, if the state does not fit. */
export async function refit(
  dataDirs: readonly string[],
  loaded: LoadedMachine,
  isEdit: boolean,
): Promise<void> {
  const directories: DataDirectory[] = [];
  const states: Opened[] = [];
  try {
    for (const dataDir of dataDirs.filter((each) => existsSync(statePath(each)))) {
      const directory = await openDataDirectory(dataDir);
      directories.push(directory);
      const { identity } = directory;
      if (identity)
        states.push(await StateStore.open(levelBackend(statePath(dataDir)), { identity }));
    }
    const [furthest, ...others] = states.toSorted(
      (a, b) => b.checkpoint.lastExecuted - a.checkpoint.lastExecuted,
    );
    if (!furthest) return;
    const { store, checkpoint } = furthest;
    const { digest } = store;
    fit(store, loaded, isEdit);
    if (store.digest !== digest) await store.save(checkpoint);
    for (const other of others) {
      const isLevel = other.checkpoint.lastExecuted === checkpoint.lastExecuted;
      if (!isLevel || other.store.digest !== store.digest) await copy(store, other.store);
    }
  } finally {
    for (const { store } of states) await store.close();
    for (const directory of directories) await directory.close();
  }
}

async function copy(from: StateStore, to: StateStore): Promise<void> {
  const stager = to.stage();
  for await (const chunk of from.snapshot()) await stager.write(chunk);
  to.install(stager);
}
