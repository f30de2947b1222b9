/** The inspector of `quorate dev`: every peer's steps, and controls that act on the processes. */
import { setTimeout as sleep } from 'node:timers/promises';
import { OperatorError } from '../../../actors/host/operator-error.ts';
import { dialLeader } from '../../bench/line.ts';
import { type ConnectOptions, connect } from '../../client/connect.ts';
import { type Inspector, openInspector } from '../../inspector/server/server.ts';
import type { Source } from '../../inspector/sources/source.ts';
import { everyFrame, nowMs } from '../../inspector/tap/clock.ts';
import { asText } from '../../inspector/tap/describe.ts';
import type { StepListener } from '../../inspector/tap/inspection.ts';
import type { Ask } from '../../inspector/tap/questions.ts';
import {
  type ActorControl,
  type Control,
  FRAME_MS,
  type Link,
  type Rig,
  type Step,
} from '../../inspector/view/wire.ts';
import { parseAddress } from '../../settings/address.ts';
import { accessOf } from '../../settings/security.ts';
import type { Settings } from '../../settings/settings.ts';
import type { LocalCluster } from '../local-cluster.ts';
import { describeExit, type Exit } from '../peer-process.ts';
import type { Reloader } from '../reload/reloader.ts';
import { actOn, askPeers, type DevClient } from './actors.ts';
import { parseControl } from './controls.ts';
import { startLoad } from './load.ts';
import { chained, leaderLosingQuorum } from './partitions.ts';

const COMMAND_TIMEOUT_MS = 3000;
/** A new cluster on a busy machine takes some seconds to agree on its machine. */
const CLIENT_TIMEOUT_MS = 15_000;
const MAX_SHOWN_VALUE_BYTES = 200;
/** A peer that has said nothing for this long is asked again: it may be a new process. */
const ASK_AGAIN_MS = 2 * FRAME_MS;
const MAX_REJOIN_MS = 15_000;
const POLL_MS = 50;

/** A taken port is an error only if it was asked for. */
export async function inspectCluster(
  cluster: LocalCluster,
  settings: Settings,
  defaultPort: number,
  reloader: Reloader | undefined,
): Promise<Inspector | undefined> {
  const { inspect } = settings;
  if (inspect === 'off') return undefined;
  return openInspector(new DevSource(cluster, settings, reloader), {
    address: inspect ? parseAddress(inspect) : { host: '127.0.0.1', port: defaultPort },
    mayMove: inspect === undefined,
    token: settings.inspectToken,
    statelyUrl: settings.inspectStately,
  });
}

class DevSource implements Source {
  readonly ask: Ask | undefined;
  readonly #cluster: LocalCluster;
  /** Present if there is a machine. */
  readonly #reloader: Reloader | undefined;
  readonly #hidesValues: boolean;
  readonly #tls: ConnectOptions['tls'];
  #listener: StepListener | undefined;
  #timeouts: Rig['timeouts'];
  #load: Rig['load'] = 'off';
  #stopLoad: (() => void) | undefined;
  #isBusy = false;
  /** Kept while a page is open, so that a put is one slot and not a new session too. */
  #client: Promise<DevClient> | undefined;

  constructor(cluster: LocalCluster, settings: Settings, reloader: Reloader | undefined) {
    this.ask = reloader && ((question) => askPeers(cluster, question));
    this.#cluster = cluster;
    this.#reloader = reloader;
    this.#timeouts = settings.timeouts;
    this.#tls = accessOf(settings).tls;
    this.#hidesValues = !settings.inspectValues;
  }

  describe(): ReturnType<Source['describe']> {
    const { seats } = this.#cluster;
    const title = `${seats.length} ${seats.length === 1 ? 'peer' : 'peers'} on this machine`;
    const epochMs = Date.now() - nowMs();
    const hasMachine = this.#reloader !== undefined;
    return { mode: 'dev', title, seats, epochMs, hidesValues: this.#hidesValues, hasMachine };
  }

  opening(): Step[] {
    const { seats, running } = this.#cluster;
    const timeMs = nowMs();
    const peers = seats.map((seat) => ({
      timeMs,
      seat,
      facts: { isDown: !running.includes(seat) },
    }));
    return [{ timeMs, rig: this.#rig() }, ...peers];
  }

  watch(listener: StepListener): () => void {
    const cluster = this.#cluster;
    const heardMs = new Map<number, number>();
    const askTheSilent = (): void => {
      for (const seat of cluster.running) {
        if (nowMs() - (heardMs.get(seat) ?? 0) < ASK_AGAIN_MS) continue;
        cluster.process(seat).inspect((steps) => {
          heardMs.set(seat, nowMs());
          listener(steps);
        });
      }
    };
    const onExit = (seat: number, exit: Exit): void =>
      this.#note(`peer ${seat} is down: ${describeExit(exit)}`, { seat, facts: { isDown: true } });
    const onStart = (seat: number): void =>
      this.#note(`peer ${seat} starts`, { seat, facts: { isDown: false } });
    const onReload = (): void => {
      // Its session may be gone with the data.
      this.#closeClient();
      listener([{ timeMs: nowMs(), rig: this.#rig() }]);
    };
    this.#listener = listener;
    cluster.on('exit', onExit).on('start', onStart);
    this.#reloader?.on('change', onReload);
    askTheSilent();
    const stopAsking = everyFrame(0, askTheSilent);
    return () => {
      stopAsking();
      cluster.off('exit', onExit).off('start', onStart);
      this.#reloader?.off('change', onReload);
      this.#listener = undefined;
      for (const seat of cluster.running) cluster.process(seat).inspect(undefined);
      // Nobody is left who could stop it.
      this.#setLoad('off');
      this.#closeClient();
    };
  }

  async control(request: unknown): Promise<string> {
    const control = parseControl(request, this.#cluster.seats);
    if (!this.#listener) throw new OperatorError('the controls work only while a page is open');
    if (control.action === 'put' || control.action === 'get') return this.#ask(control);
    if (control.action === 'load') return this.#setLoad(control.load);
    if (control.action === 'clean-start') {
      if (this.#reloader) return this.#reloader.startClean();
      throw new OperatorError('no clean start is on offer');
    }
    if ('chart' in control || 'event' in control) return actOn(await this.#connect(), control);
    if (this.#reloader?.holdsPeers) {
      throw new OperatorError('the peers are stopped for a change of the machine');
    }
    if (this.#isBusy) throw new OperatorError('the last change is still under way: try again');
    this.#isBusy = true;
    try {
      return await this.#change(control);
    } finally {
      this.#isBusy = false;
    }
  }

  async #change(
    control: Exclude<Control, ActorControl | { action: 'put' | 'get' | 'load' | 'clean-start' }>,
  ): Promise<string> {
    const cluster = this.#cluster;
    switch (control.action) {
      case 'kill':
        await this.#kill(control.seat);
        return `Killed peer ${control.seat}.`;
      case 'restart':
        await this.#restart(control.seat);
        return `Restarted peer ${control.seat}.`;
      case 'cut':
      case 'mend': {
        const { action, link } = control;
        const others = cluster.cuts.filter((cut) => !cut.every((seat) => link.includes(seat)));
        const name = `link ${link[0]}–${link[1]} is ${action === 'cut' ? 'cut' : 'mended'}`;
        await this.#cut(action === 'cut' ? [...others, link] : others, name);
        return `The ${name}.`;
      }
      case 'heal':
        await this.#cut([], 'every link is mended');
        return 'Every link is mended.';
      case 'timeouts':
        return this.#setTimeouts(control.timeouts);
      default: {
        if (cluster.cuts.length > 0) await this.#cut([], 'every link is mended');
        const leader = await cluster.leader(undefined, COMMAND_TIMEOUT_MS);
        const plan = control.action === 'chained' ? chained : leaderLosingQuorum;
        const { cuts, story } = plan(cluster.seats, leader);
        await this.#cut(cuts, `the ${control.action} partition begins`);
        return story;
      }
    }
  }

  #connect(): Promise<DevClient> {
    this.#client ??= connect(this.#cluster.endpoints, {
      timeoutMs: CLIENT_TIMEOUT_MS,
      tls: this.#tls,
    });
    return this.#client.catch((error) => {
      this.#client = undefined;
      throw error;
    });
  }

  #closeClient(): void {
    this.#client?.then((client) => client.close()).catch(() => {});
    this.#client = undefined;
  }

  async #ask(control: Extract<Control, { action: 'put' | 'get' }>): Promise<string> {
    const client = await this.#connect();
    const { key } = control;
    if (control.action === 'put') {
      await client.put(key, control.value, { timeoutMs: COMMAND_TIMEOUT_MS });
      return `Stored ${key}.`;
    }
    const value = (await client.get(key, { timeoutMs: COMMAND_TIMEOUT_MS }))?.value;
    return value ? `${key} = ${asText(value, MAX_SHOWN_VALUE_BYTES)}` : `There is no key ${key}.`;
  }

  #setLoad(load: Rig['load']): string {
    this.#stopLoad?.();
    this.#stopLoad =
      load === 'off' ? undefined : startLoad(load, dialLeader(this.#cluster.endpoints, this.#tls));
    this.#load = load;
    this.#listener?.([{ timeMs: nowMs(), rig: this.#rig() }]);
    return {
      off: 'The load has stopped.',
      light: 'One client writes twice a second.',
      full: 'Many clients read and write as fast as they can.',
    }[load];
  }

  async #setTimeouts(timeouts: Rig['timeouts']): Promise<string> {
    const cluster = this.#cluster;
    this.#checkOthersRun();
    this.#timeouts = timeouts;
    cluster.overrides = { timeouts };
    this.#note(`restarting each peer with ${timeouts} timeouts`);
    for (const seat of cluster.running) {
      await this.#restart(seat);
      await this.#rejoined(seat);
    }
    return `Every peer now has ${timeouts} timeouts.`;
  }

  /** A peer without a disk comes back as a learner, and the next must not go until it votes. */
  async #rejoined(seat: number): Promise<void> {
    for (const startMs = nowMs(); nowMs() - startMs < MAX_REJOIN_MS; await sleep(POLL_MS)) {
      const status = await this.#cluster.status(seat).catch(() => undefined);
      const isVoter = status?.members.some(({ id, voter }) => id === seat && voter);
      if (isVoter && status?.leader !== null) return;
    }
    throw new OperatorError(
      `peer ${seat} has found no leader, so the rest were not restarted. Mend the cluster and switch again`,
    );
  }

  async #kill(seat: number): Promise<void> {
    if (!this.#cluster.running.includes(seat)) return;
    this.#checkOthersRun();
    await this.#cluster.kill(seat);
  }

  #checkOthersRun(): void {
    if (this.#cluster.running.length > 1) return;
    throw new OperatorError('quorate dev would end with its last peer: restart another first');
  }

  async #restart(seat: number): Promise<void> {
    await this.#kill(seat);
    await this.#cluster.startPeer(seat);
  }

  async #cut(links: readonly Link[], text: string): Promise<void> {
    const obeyed = this.#cluster.cutLinks(links);
    this.#note(text);
    // A peer that is paused obeys when it resumes, and should not hold up the page until then.
    await Promise.race([obeyed, sleep(COMMAND_TIMEOUT_MS, undefined, { ref: false })]);
  }

  #note(text: string, about: Partial<Step> = {}): void {
    const event = { kind: 'fault', text } as const;
    this.#listener?.([{ timeMs: nowMs(), event, rig: this.#rig(), ...about }]);
  }

  #rig(): Rig {
    const cuts = this.#cluster.cuts.flatMap(([a, b]): Link[] => [
      [a, b],
      [b, a],
    ]);
    const reload = this.#reloader?.reload ?? null;
    return { cuts, load: this.#load, timeouts: this.#timeouts, reload };
  }
}
