/** The row that describes all the others. Every save rewrites it in the same batch. */
import { LATEST_FEATURE_LEVEL } from '../../../machines/feature-level.ts';
import { type Checkpoint, featureLevelOf } from '../../../machines/paxos/durable.ts';
import type { Identity } from '../../host/identity.ts';
import { OperatorError } from '../../host/operator-error.ts';
import { DAMAGE_REMEDY } from '../disk.ts';
import { DamageError } from '../errors.ts';
import { seal, type Totals, unseal } from './checksum.ts';
import { type Row, Space } from './engine.ts';

export type Owner = Pick<Identity, 'clusterId' | 'id'>;

export interface Manifest {
  /** The checkpoint's feature level, so that a release which lacks that level leaves the state alone. */
  readonly format: number;
  readonly owner: Owner;
  readonly checkpoint: Checkpoint;
  readonly digest: number;
  readonly journal: { readonly first: number; readonly next: number };
  /** Of every row but this one. */
  readonly totals: Totals;
}

export function manifestRow(manifest: Omit<Manifest, 'format'>): Row {
  const { clusterId, id } = manifest.owner;
  const value = seal({
    ...manifest,
    format: featureLevelOf(manifest.checkpoint),
    owner: { clusterId, id },
  });
  return { space: Space.manifest, key: '', value };
}

/** Undefined unless `row` is a whole manifest. */
export function parseManifest(row: Row | undefined): Manifest | undefined {
  return row?.space === Space.manifest ? (unseal(row.value) as Manifest | undefined) : undefined;
}

/** Reads the first row of a scan of the engine at `place`. */
export function readManifest(row: Row | undefined, place: string): Manifest {
  const manifest = parseManifest(row);
  if (!manifest) throw damaged(place, 'its manifest is missing or fails its checksum');
  if (manifest.format > LATEST_FEATURE_LEVEL) {
    throw new OperatorError(
      `The state in ${place} has format ${manifest.format}, but this version of Quorate reads ` +
        `formats up to ${LATEST_FEATURE_LEVEL}. Run the version that wrote it.`,
    );
  }
  // The first release passes over a level in the checkpoint that it does not know.
  if (manifest.format !== featureLevelOf(manifest.checkpoint)) {
    throw damaged(place, "an older release than the cluster's has run on it");
  }
  return manifest;
}

export function checkOwner({ owner }: Manifest, expected: Owner, place: string): void {
  if (owner.clusterId === expected.clusterId && owner.id === expected.id) return;
  throw new OperatorError(
    `The state in ${place} belongs to peer ${owner.id} of cluster ${owner.clusterId}, not to ` +
      `peer ${expected.id} of cluster ${expected.clusterId}. Use this peer's own data directory.`,
  );
}

export function damaged(place: string, fault: string, cause?: unknown): DamageError {
  return new DamageError(`The state in ${place} is damaged: ${fault}. ${DAMAGE_REMEDY}`, { cause });
}
