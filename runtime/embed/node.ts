/** An embedded peer as its application sees it: a client of its own workers, with events. */
import { EventEmitter } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { checkTimeout } from '../client/calls.ts';
import { Client } from '../client/client.ts';
import { abortedError, closedError, type QuorateError } from '../client/errors.ts';
import type { FromPeer } from '../node/application-port.ts';
import { explain, settingsOf } from './options.ts';
import { Supervisor } from './supervisor.ts';
import type { Alarm, NodeEvents, NodeOptions, StatusReport } from './types.ts';

const SWITCH_POLL_MS = 10;

type Listener<Name extends keyof NodeEvents> = (event: NodeEvents[Name]) => void;

export async function launch(options: NodeOptions): Promise<EmbeddedNode> {
  const signal = options?.signal;
  try {
    const supervisor = new Supervisor(settingsOf(options));
    if (options.timeoutMs !== undefined) checkTimeout(options.timeoutMs);
    signal?.throwIfAborted();
    const node = new EmbeddedNode(supervisor, await supervisor.start(signal), options.timeoutMs);
    if (options.machine) await awaitSwitch(node, signal);
    if (!signal?.aborted) return node;
    await node.close();
    throw signal.reason;
  } catch (error) {
    throw signal?.aborted ? abortedError(signal) : explain(error);
  }
}

/** A lone peer waits for nobody, so its application's first call can meet the new version. */
async function awaitSwitch(node: EmbeddedNode, signal: AbortSignal | undefined): Promise<void> {
  while (!signal?.aborted) {
    // A peer that fails meanwhile says so through `closed`, as it would a moment later.
    const { machine, members = [] } = (await node.peerStatus().catch(() => undefined)) ?? {};
    if (members.length !== 1 || !machine || machine.hasFailed) return;
    if (machine.version === machine.loaded[0]) return;
    await sleep(SWITCH_POLL_MS);
  }
}

class EmbeddedNode extends Client {
  readonly id: number;
  readonly endpoint: string | undefined;
  readonly closed: Promise<QuorateError | undefined>;
  leaderId: number | undefined;
  alarms: readonly Alarm[] = [];
  readonly #supervisor: Supervisor;
  readonly #events = new EventEmitter();
  /** Those who wait for a report, in order. */
  readonly #asking: { resolve(report: StatusReport): void; reject(error: Error): void }[] = [];
  /** Why it answers no more, once it has stopped. */
  #endReason: QuorateError | undefined;

  constructor(supervisor: Supervisor, id: number, timeoutMs: number | undefined) {
    const dial = (): ReturnType<Supervisor['dial']> => supervisor.dial();
    super({ endpoints: [`peer ${id}`], dial, discover: false, timeoutMs });
    this.id = id;
    this.endpoint = supervisor.isStandalone ? undefined : supervisor.settings.advertiseClient;
    this.#supervisor = supervisor;
    this.closed = supervisor
      .watch((message) => this.#receive(message))
      .then(() => undefined, explain)
      .then((failure) => this.#end(failure));
  }

  get isLeader(): boolean {
    return this.leaderId === this.id;
  }

  on<Name extends keyof NodeEvents>(name: Name, listener: Listener<Name>): this {
    this.#events.on(name, listener);
    return this;
  }

  once<Name extends keyof NodeEvents>(name: Name, listener: Listener<Name>): this {
    this.#events.once(name, listener);
    return this;
  }

  off<Name extends keyof NodeEvents>(name: Name, listener: Listener<Name>): this {
    this.#events.off(name, listener);
    return this;
  }

  /** The name that `events.once` and `events.on` use. */
  readonly removeListener = this.off;

  peerStatus(): Promise<StatusReport> {
    return new Promise((resolve, reject) => {
      if (this.#endReason) throw this.#endReason;
      this.#asking.push({ resolve, reject });
      this.#supervisor.askForReport();
    });
  }

  override async close(): Promise<void> {
    await super.close();
    this.#supervisor.stop();
    await this.closed;
  }

  #receive(message: FromPeer): void {
    if (message.type === 'report') {
      // Any report that comes after a question is fresh enough for it.
      for (const { resolve } of this.#asking.splice(0)) resolve(message.report);
      return;
    }
    const known = this.alarms.map(({ peer }) => peer);
    this.alarms = message.alarms;
    this.#follow(message.leader);
    for (const alarm of this.alarms) if (!known.includes(alarm.peer)) this.#emit('alarm', alarm);
  }

  #follow(leaderId: number | undefined): void {
    if (leaderId === this.leaderId) return;
    this.leaderId = leaderId;
    this.#emit('leadership', { isLeader: this.isLeader, leaderId });
  }

  async #end(failure: QuorateError | undefined): Promise<QuorateError | undefined> {
    this.#endReason = failure ?? closedError();
    this.#follow(undefined);
    for (const { reject } of this.#asking.splice(0)) reject(this.#endReason);
    if (!failure) return undefined;
    await this.abandon(failure);
    this.#emit('failure', failure);
    return failure;
  }

  /** What a listener throws is the application's uncaught exception, and upsets nothing here. */
  #emit<Name extends keyof NodeEvents>(name: Name, event: NodeEvents[Name]): void {
    queueMicrotask(() => this.#events.emit(name, event));
  }
}
