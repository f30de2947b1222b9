/** Keeps a peer that a majority has contradicted from starting again on the same data. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ExpelledError } from '../host/operator-error.ts';
import { readChecked, writeChecked } from '../storage/data-directory/files.ts';
import type { Owner } from '../storage/state/manifest.ts';

const MARKER = 'diverged';

interface Marker extends Owner {
  readonly message: string;
}

export function markDiverged(dir: string, { clusterId, id }: Owner, { message }: Error): void {
  writeChecked(dir, MARKER, { clusterId, id, message } satisfies Marker);
}

export function refuseIfDiverged(dir: string, owner: Owner): void {
  if (!existsSync(join(dir, MARKER))) return;
  const { clusterId, id, message } = readChecked<Marker>(dir, MARKER);
  // A cluster that was founded anew on this data takes it for the truth.
  if (clusterId === owner.clusterId && id === owner.id) throw new ExpelledError(message);
}
