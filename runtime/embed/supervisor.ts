/** Runs an embedded peer from the application's thread, and replaces it if `replace` says to. */
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { createLogger } from '../logger.ts';
import { callsForReplacement } from '../node/join.ts';
import { type Peer, startPeer } from '../node/peer.ts';
import type { Channel } from '../protocols/native/channel.ts';
import type { Settings } from '../settings/settings.ts';
import { explain, NOWHERE } from './options.ts';
import { portChannel } from './port-channel.ts';
import type { FromPeer, ToPeer } from './tether.ts';

interface Life {
  readonly peer: Peer;
  readonly port: MessagePort;
}

export class Supervisor {
  readonly settings: Settings;
  readonly isSecluded: boolean;
  readonly #stopping = new AbortController();
  #life: Life | undefined;
  #hasBeenReplaced = false;

  constructor(settings: Settings) {
    this.settings = settings;
    this.isSecluded = settings.advertisePeer === NOWHERE;
  }

  /** Resolves with the peer's seat. */
  async start(signal: AbortSignal | undefined): Promise<number> {
    const life = await this.#begin(signal).catch((error) => this.#replace(error, signal));
    return life.peer.seat;
  }

  /** Passes on what the peer says until it has stopped. Rejects if it failed. */
  async watch(listener: (message: FromPeer) => void): Promise<void> {
    const { signal } = this.#stopping;
    while (this.#life) {
      const { peer, port } = this.#life;
      port.on('message', listener);
      if (signal.aborted) this.stop();
      try {
        await peer.stopped.finally(() => {
          this.#life = undefined;
          port.close();
        });
      } catch (error) {
        listener({ type: 'standing', alarms: [] });
        await this.#replace(error, signal).catch((fatal) => {
          if (signal.aborted && fatal !== error) return;
          createLogger(this.settings).fatal(explain(fatal).message);
          throw fatal;
        });
      }
    }
  }

  stop(): void {
    this.#stopping.abort();
    // A failure is reported by `watch`.
    this.#life?.peer.stop().catch(() => {});
  }

  /** Throws while no peer runs. */
  send(message: ToPeer): void {
    if (!this.#life) throw new Error('the peer is not running');
    this.#life.port.postMessage(message, message === 'report' ? [] : [message]);
  }

  dial(): Channel {
    const { port1, port2 } = new MessageChannel();
    this.send(port2);
    return portChannel(port1);
  }

  async #begin(signal: AbortSignal | undefined): Promise<Life> {
    const { port1: port, port2 } = new MessageChannel();
    const claim = { isReturning: this.#hasBeenReplaced, signal };
    const peer = await startPeer(this.settings, claim, {
      port: port2,
      isSecluded: this.isSecluded,
    });
    this.#life = { peer, port };
    return this.#life;
  }

  async #replace(error: unknown, signal: AbortSignal | undefined): Promise<Life> {
    const isRemedy = callsForReplacement(this.settings, error);
    if (!isRemedy || this.#hasBeenReplaced || signal?.aborted) throw error;
    this.#hasBeenReplaced = true;
    createLogger(this.settings).warn({ reason: explain(error).message }, 'replacing this peer');
    return this.#begin(signal);
  }
}
