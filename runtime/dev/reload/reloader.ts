/** Restarts the peers of `quorate dev` when their machine's files change. */
import { EventEmitter } from 'node:events';
import { existsSync, renameSync } from 'node:fs';
import { relative } from 'node:path';
import { OperatorError } from '../../../actors/host/operator-error.ts';
import type { Reload } from '../../inspector/view/wire.ts';
import type { LocalCluster } from '../local-cluster.ts';
import { recordedModule, recordModule } from './module-record.ts';
import { SourceWatch } from './source-watch.ts';
import { Trial } from './trial.ts';

const POLL_MS = 150;

export class Reloader extends EventEmitter<{ change: [text: string]; close: [] }> {
  /** Absent while all is well. */
  reload: Reload | undefined;
  /** It has stopped the peers, or is starting them again, so their exits are no news. */
  holdsPeers = false;
  readonly #cluster: LocalCluster;
  readonly #path: string;
  /** Absent in memory mode. */
  readonly #dataDir: string | undefined;
  readonly #watch: SourceWatch;
  #timer: NodeJS.Timeout | undefined;
  #trial: Trial | undefined;
  #isBusy = false;
  #isClosed = false;
  /** Until the peers have run once. */
  #first: { resolve(): void; reject(error: unknown): void } | undefined;

  constructor(cluster: LocalCluster, path: string, dataDir: string | undefined) {
    super();
    this.#cluster = cluster;
    this.#path = path;
    this.#dataDir = dataDir;
    this.#watch = new SourceWatch(path);
  }

  /** Resolves once the peers run. If the data does not fit, that waits for an edit or a clean start. */
  start(): Promise<void> {
    this.#timer = setInterval(() => {
      const hasFailed = this.reload?.hasFailed === true;
      if (!this.#isBusy && this.#watch.hasChanged(hasFailed)) void this.#restart();
    }, POLL_MS);
    return new Promise((resolve, reject) => {
      this.#first = { resolve, reject };
      void this.#restart();
    });
  }

  /** The old data is moved aside, and not deleted. */
  async startClean(): Promise<string> {
    const dataDir = this.#dataDir;
    if (!dataDir || this.#isBusy || !this.reload?.offersCleanStart) {
      throw new OperatorError('no clean start is on offer');
    }
    const aside = `${dataDir}-until-${new Date().toISOString().replace(/[:.]/g, '')}`;
    if (existsSync(dataDir)) renameSync(dataDir, aside);
    const outcome = `The old data is now in ${relative('.', aside)}.`;
    this.#tell(`${outcome} Starting with none.`);
    await this.#restart(true);
    return outcome;
  }

  close(): void {
    this.#isClosed = true;
    clearInterval(this.#timer);
    void this.#trial?.close();
    this.emit('close');
  }

  async #restart(isClean = false): Promise<void> {
    const isOpening = this.#first !== undefined && this.reload === undefined;
    this.#isBusy = true;
    this.#watch.take();
    const trial = new Trial(this.#path);
    this.#trial = trial;
    try {
      const { problem, entries = [] } = await trial.loaded;
      if (problem !== undefined) {
        if (isOpening) throw new OperatorError(problem);
        const meanwhile = this.holdsPeers
          ? 'wait for the next save'
          : 'go on with the code that they have';
        return this.#tell(`${problem}. The peers ${meanwhile}.`, { hasFailed: true });
      }
      this.#watch.widen(entries);
      if (!isOpening && !isClean) this.#tell(`${this.#name} has changed. Restarting the peers.`);
      if (await this.#handOver(trial)) await this.#startPeers(isOpening);
    } catch (error) {
      if (isOpening) this.#first?.reject(error);
      else this.#offer(`The peers cannot start: ${(error as Error).message}`);
    } finally {
      await trial.close();
      this.#isBusy = false;
    }
  }

  /** Stops the peers, and says whether their data fits the module. */
  async #handOver(trial: Trial): Promise<boolean> {
    const cluster = this.#cluster;
    this.holdsPeers = true;
    await cluster.stopPeers();
    const dataDir = this.#dataDir;
    if (dataDir === undefined) return true;
    const isEdit = recordedModule(dataDir) === this.#path;
    const dataDirs = cluster.seats.map((seat) => cluster.dataDir(seat));
    const { problem } = await trial.refit({ dataDirs, isEdit });
    if (problem === undefined) return true;
    this.#offer(`The data in ${relative('.', dataDir)} does not fit ${this.#name}: ${problem}`);
    return false;
  }

  async #startPeers(isOpening: boolean): Promise<void> {
    const dataDir = this.#dataDir;
    // A first start's warnings are news, as they are with no machine.
    this.holdsPeers = !isOpening;
    await this.#cluster.start();
    this.holdsPeers = false;
    if (dataDir) recordModule(dataDir, this.#path);
    this.#first?.resolve();
    this.#first = undefined;
    this.reload = undefined;
    const loss = dataDir ? '' : ' Their data was in memory only, so they have none.';
    if (!isOpening) this.emit('change', `The peers run ${this.#name} as it is now.${loss}`);
  }

  get #name(): string {
    return relative('.', this.#path);
  }

  #offer(problem: string): void {
    const offersCleanStart = this.#dataDir !== undefined;
    const remedy = offersCleanStart ? ', or start clean, which moves the data aside' : '';
    const text = `${problem.replace(/\.?$/, '.')} The peers are stopped. Change the module${remedy}.`;
    this.#tell(text, { hasFailed: true, offersCleanStart });
  }

  #tell(text: string, { hasFailed = false, offersCleanStart = false } = {}): void {
    if (this.#isClosed) return;
    this.reload = { text, hasFailed, offersCleanStart };
    this.emit('change', text);
  }
}
