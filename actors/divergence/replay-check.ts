/**
 * Compares a peer with its own earlier life. After a crash it executes again what it had not saved,
 * and a user's machine may then take another course, with no other peer there to say so.
 *
 * The record is never synced, so it outlasts the process and may not outlast the host.
 */
import { closeSync, constants, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { ExpelledError } from '../host/operator-error.ts';
import { attempt } from '../storage/disk.ts';
import { PRIVATE_FILE } from '../storage/file-disk.ts';
import { seal, unseal } from '../storage/state/checksum.ts';
import type { Owner } from '../storage/state/manifest.ts';

const FILE = 'executed';
const FORMAT = 1;
const LINE_FEED = 10;

interface Executed extends Owner {
  readonly format: number;
  readonly slot: number;
  readonly digest: number;
}

export class ReplayCheck {
  readonly #path: string;
  readonly #file: number;
  readonly #owner: Owner;
  /** The furthest that any life has got. */
  #last: Executed | undefined;

  constructor(dir: string, { clusterId, id }: Owner) {
    const path = join(dir, FILE);
    const flags = constants.O_RDWR | constants.O_CREAT;
    this.#path = path;
    this.#owner = { clusterId, id };
    this.#file = attempt('open', path, () => openSync(path, flags, PRIVATE_FILE));
    const bytes = attempt('read', path, () => readFileSync(this.#file));
    // The end of a longer record may follow it.
    const last = unseal(bytes.subarray(0, bytes.indexOf(LINE_FEED) + 1)) as Executed | undefined;
    if (last?.format === FORMAT && last.clusterId === clusterId && last.id === id)
      this.#last = last;
  }

  /** Throws if an earlier life had another digest after this slot. */
  executed(slot: number, digest: number): void {
    const last = this.#last;
    if (last && (slot < last.slot || digest === last.digest)) return;
    if (slot === last?.slot) throw this.#mismatch(slot);
    this.#last = { format: FORMAT, ...this.#owner, slot, digest };
    const record = seal(this.#last);
    attempt('write', this.#path, () => writeSync(this.#file, record, 0, record.length, 0));
  }

  close(): void {
    closeSync(this.#file);
  }

  #mismatch(slot: number): Error {
    return new ExpelledError(
      `Replaying the log through slot ${slot} gave another state than before the restart, so ` +
        "acknowledged writes may have changed, and this peer stops. The machine's module was " +
        'changed, or is not deterministic. Put the earlier module back, or start this peer with ' +
        `--replace. To accept the new state, delete ${this.#path}.`,
    );
  }
}
