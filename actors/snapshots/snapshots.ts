/** The snapshots port: it fetches another peer's state for the executor, and serves its own. */

import { invariant } from '../../machines/invariant.ts';
import type { Checkpoint } from '../../machines/paxos/durable.ts';
import { type PeerId, seatOf } from '../../machines/paxos/membership.ts';
import type { Inbox, OpenLink, Send } from '../../machines/paxos/messages.ts';
import type { Identity } from '../host/identity.ts';
import type { Clock, Fail, Logger, Random } from '../host/ports.ts';
import type { SnapshotStager } from '../storage/state/snapshot-stager.ts';
import type { StateStore } from '../storage/state/state-store.ts';
import { SnapshotDownload } from './download.ts';
import { SnapshotSource } from './source.ts';

export interface SnapshotsOptions {
  readonly identity: Pick<Identity, 'id'>;
  readonly store: StateStore;
  readonly send: Send;
  readonly clock: Clock;
  readonly random: Random;
  readonly fail: Fail;
  readonly logger: Logger;
  /** The leader that this peer hears, if any. */
  readonly leader?: () => PeerId | undefined;
  readonly links: () => readonly OpenLink[];
}

/** Transfers are numbered at random, so that a peer does not reuse a number after a restart. */
const TRANSFER_NUMBERS = 2 ** 32;

export class Snapshots {
  readonly #options: SnapshotsOptions;
  readonly #source: SnapshotSource;
  #download: SnapshotDownload | undefined;
  /** Holds the snapshot that is being downloaded or, with no download, a whole one. */
  #stager: SnapshotStager | undefined;
  #lastTransfer: number;
  #installed = 0;
  #closed = false;

  constructor(options: SnapshotsOptions) {
    const { identity, store, send, clock, random, fail, logger, links } = options;
    this.#options = options;
    const takesChunksAhead = (peer: PeerId): boolean =>
      links().some(({ id, version }) => id === peer && version >= 2);
    this.#source = new SnapshotSource({
      self: identity.id,
      store,
      send,
      clock,
      fail,
      logger,
      takesChunksAhead,
    });
    this.#lastTransfer = Math.floor(random() * TRANSFER_NUMBERS);
  }

  /** How many snapshots this peer has served to their last chunk. */
  get sent(): number {
    return this.#source.sent;
  }

  get isSending(): boolean {
    return this.#source.isSending;
  }

  get installed(): number {
    return this.#installed;
  }

  /** Throws if the store has failed. */
  receive(message: Inbox['snapshots']): void {
    if (this.#closed) return;
    switch (message.type) {
      case 'download':
        this.#discard();
        this.#start(message.source);
        break;
      case 'install':
        this.#install();
        break;
      case 'discard':
        this.#discard();
        break;
      case 'chunkRequest':
        this.#source.receive(message);
        break;
      case 'chunk':
        this.#download?.receive(message);
        break;
    }
  }

  /** Nothing is sent after this. Closing the store waits for the files to go. */
  close(): void {
    this.#closed = true;
    this.#source.close();
    this.#drop();
  }

  #start(source: PeerId): void {
    const { identity, store, send, clock, fail, logger } = this.#options;
    logger.info({ source: seatOf(source) }, 'downloading a snapshot');
    this.#stager = store.stage();
    this.#download = new SnapshotDownload({
      self: identity.id,
      source,
      transfer: ++this.#lastTransfer,
      stager: this.#stager,
      send,
      clock,
      fail,
      leader: () => this.#options.leader?.(),
      downloaded: (checkpoint) => this.#downloaded(checkpoint),
      failed: (reason) => {
        logger.warn({ source: seatOf(source), reason }, 'the download of a snapshot failed');
        this.#discard();
      },
    });
    this.#download.start();
  }

  #downloaded(checkpoint: Checkpoint): void {
    this.#download = undefined;
    this.#tell({ type: 'downloaded', checkpoint });
  }

  #install(): void {
    const stager = this.#stager;
    invariant(stager && !this.#download, 'an install follows a finished download');
    this.#stager = undefined;
    const { lastExecuted } = this.#options.store.install(stager);
    this.#installed++;
    this.#options.logger.info({ lastExecuted }, 'installed a snapshot');
  }

  /** A download that is under way counts as failed, so that each has exactly one outcome. */
  #discard(): void {
    const unanswered = this.#download !== undefined;
    this.#drop();
    if (unanswered) this.#tell({ type: 'downloadFailed' });
  }

  #drop(): void {
    this.#download?.stop();
    this.#download = undefined;
    void this.#stager?.discard();
    this.#stager = undefined;
  }

  #tell(message: Inbox['executor']): void {
    this.#options.send(this.#options.identity.id, 'executor', message);
  }
}
