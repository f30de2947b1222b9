/**
 * Compacts history once it has reached its age. Every peer notes when it saw which revision, by its
 * monotonic clock, and the leader acts. So no wall clock matters, a new leader goes on where the
 * old one stopped, and a peer that lags or restarts can only keep history for longer.
 */
import type { AutoCompactRequest } from '../../machines/state/kv/commands.ts';
import { readHead } from '../../machines/state/kv/head.ts';
import { FIRST_CHANGE_REVISION } from '../../machines/state/kv/history.ts';
import { DEFAULT_SETTINGS } from '../../machines/state/kv/limits.ts';
import type { StoreReader } from '../../machines/state/state-machine.ts';
import type { Service } from '../gateway/service.ts';
import type { Clock } from '../host/ports.ts';

/** History goes in steps of this part of its age. */
const STEP = 1 / 20;
/**
 * Kubernetes expects a revision to last two of its five-minute rounds, each of which waits five
 * minutes and then takes some time of its own. Ten minutes exactly would fall just short.
 */
const MARGIN = 1 / 20;
/** Compactions that are further apart are taken for an operator's, which promise nothing. */
const MAX_ROUND_MS = 65 * 60_000;

interface Observation {
  readonly revision: number;
  readonly atMs: number;
}

export class HistoryRetention {
  readonly #store: StoreReader;
  readonly #clock: Pick<Clock, 'now'>;
  readonly #service: Service;
  /** Oldest first. Only the first can have reached its age. */
  readonly #observations: Observation[] = [];
  #isCompacting = false;
  /** A client's latest compaction, and how long after the one before it came. */
  #requested: (Observation & { readonly roundMs: number }) | undefined;

  constructor(store: StoreReader, clock: Pick<Clock, 'now'>, service: Service) {
    this.#store = store;
    this.#clock = clock;
    this.#service = service;
  }

  /** Called at each heartbeat. */
  check(isLeader: boolean): void {
    const { revision, compactRevision, requestedCompaction, historyMs } = readHead(this.#store);
    if (historyMs === 0 || revision < FIRST_CHANGE_REVISION) return;
    const observations = this.#observations;
    const nowMs = this.#clock.now();
    const promisedMs = this.#promisedMs(requestedCompaction, nowMs);
    const ageMs = Math.max(historyMs, historyMs === DEFAULT_SETTINGS.historyMs ? promisedMs : 0);
    const last = observations.at(-1);
    if (!last || (last.revision < revision && nowMs - last.atMs >= historyMs * STEP)) {
      observations.push({ revision, atMs: nowMs });
    }
    const due = observations.findLastIndex(({ atMs }) => nowMs - atMs >= ageMs * (1 + MARGIN));
    if (due < 0) return;
    observations.splice(0, due);
    const oldest = (observations[0] as Observation).revision;
    if (isLeader && oldest > compactRevision && !this.#isCompacting) this.#compact(oldest);
  }

  /** A client that compacts in rounds expects a revision to last two, for as long as it keeps on. */
  #promisedMs(revision: number, nowMs: number): number {
    this.#requested ??= { revision, atMs: -Infinity, roundMs: Infinity };
    if (this.#requested.revision < revision) {
      this.#requested = { revision, atMs: nowMs, roundMs: nowMs - this.#requested.atMs };
    }
    const { atMs, roundMs } = this.#requested;
    return roundMs <= MAX_ROUND_MS && nowMs - atMs < 2 * roundMs ? 2 * roundMs : 0;
  }

  #compact(revision: number): void {
    const body: AutoCompactRequest = { op: 'autoCompact', revision };
    this.#isCompacting = true;
    const done = (): void => {
      this.#isCompacting = false;
    };
    this.#service.submit({ kind: 'command', body, forward: false, done });
  }
}
