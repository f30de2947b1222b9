/** Puts on record the settings that this peer's flags ask for, and warns of those not in force. */
import { seatOf } from '../../machines/paxos/membership.ts';
import type { DeclareRequest, Settings } from '../../machines/state/kv/commands.ts';
import { readHead } from '../../machines/state/kv/head.ts';
import { SETTING_NAMES, SETTINGS_FEATURE_LEVEL } from '../../machines/state/kv/limits.ts';
import { isDeclared } from '../../machines/state/kv/settings.ts';
import type { StoreReader } from '../../machines/state/state-machine.ts';
import type { Outcome, Service } from '../gateway/service.ts';
import type { Host } from '../host/role.ts';

/** Peers start one after another, so flags may lack a majority for a moment. */
const PATIENCE_MS = 5000;
const RETRY_MS = 1000;

type FlagsHost = Pick<Host, 'clock' | 'logger'>;

export class FlagDeclaration {
  readonly #host: FlagsHost;
  readonly #store: StoreReader;
  readonly #service: Service;
  readonly #flags: Partial<Settings>;
  #nextAtMs = -Infinity;
  #difference = { text: '', warnAtMs: Infinity };

  constructor(host: FlagsHost, store: StoreReader, service: Service, flags: Partial<Settings>) {
    this.#host = host;
    this.#store = store;
    this.#service = service;
    this.#flags = flags;
  }

  /** Called at each heartbeat, and as the leader or the feature level changes. */
  check(): void {
    const nowMs = this.#host.clock.now();
    if (nowMs < this.#nextAtMs) return;
    this.#compare(nowMs);
    if (this.#store.featureLevel < SETTINGS_FEATURE_LEVEL) return;
    if (this.#service.status().leader === undefined) return;
    this.#nextAtMs = nowMs + RETRY_MS;
    if (!this.#missingDeclaration()) return;
    this.#nextAtMs = Infinity;
    this.#declare(() => {
      this.#nextAtMs = nowMs + RETRY_MS;
    });
  }

  /** After a read, since a peer that is behind would count the majority among former voters. */
  #declare(done: () => void): void {
    const caughtUp = ({ ok }: Outcome): void => {
      const body = ok && this.#missingDeclaration();
      if (body) this.#service.submit({ kind: 'command', body, forward: true, done });
      else done();
    };
    this.#service.submit({ kind: 'query', body: { op: 'status' }, forward: true, done: caughtUp });
  }

  #missingDeclaration(): DeclareRequest | undefined {
    const { id, membership } = this.#service.status();
    const voters = membership.members.filter(({ voter }) => voter).map((each) => seatOf(each.id));
    const request: DeclareRequest = { op: 'declare', seat: seatOf(id), voters, ...this.#flags };
    return isDeclared(this.#store, request) ? undefined : request;
  }

  #compare(nowMs: number): void {
    const head = readHead(this.#store);
    const text = SETTING_NAMES.filter((name) => (this.#flags[name] ?? head[name]) !== head[name])
      .map((name) => `${name} is ${head[name]}, not ${this.#flags[name]}`)
      .join('; ');
    if (text !== this.#difference.text) this.#difference = { text, warnAtMs: nowMs + PATIENCE_MS };
    if (text === '' || nowMs < this.#difference.warnAtMs) return;
    this.#difference.warnAtMs = Infinity;
    const reason =
      this.#store.featureLevel < SETTINGS_FEATURE_LEVEL
        ? 'Flags count once every member has started on this release'
        : 'Most voters have other flags, or it was changed at run time: see quorate settings';
    this.#host.logger.warn(
      {},
      `the cluster's settings differ from this peer's flags: ${text}. ${reason}`,
    );
  }
}
