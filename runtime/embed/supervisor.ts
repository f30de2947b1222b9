/** Runs an embedded peer from the application's thread, and replaces it if `replace` says to. */
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { onAbort } from '../client/waiting.ts';
import { createLogger } from '../logger.ts';
import type { FromPeer, ToPeer } from '../node/application-port.ts';
import type { Claim } from '../node/claim.ts';
import { type Peer, startPeer } from '../node/peer.ts';
import { runWithReplacement } from '../node/replacement.ts';
import type { Channel } from '../protocols/native/channel.ts';
import { portChannel } from '../protocols/native/port-channel.ts';
import type { Settings } from '../settings/settings.ts';
import { explain, NOWHERE } from './options.ts';

interface Life {
  readonly peer: Peer;
  readonly port: MessagePort;
}

export class Supervisor {
  readonly settings: Settings;
  readonly isStandalone: boolean;
  readonly #stopping = new AbortController();
  #life: Life | undefined;
  /** The settings of a peer that joins do not have it. */
  #seat: number | undefined;
  #ended = Promise.resolve();
  #listener: (message: FromPeer) => void = () => {};

  constructor(settings: Settings) {
    this.settings = settings;
    this.isStandalone = settings.advertisePeer === NOWHERE;
  }

  /** Resolves with the peer's seat. The signal has no effect afterwards. */
  start(signal: AbortSignal | undefined): Promise<number> {
    const stopListening = onAbort(signal, () => this.stop());
    return new Promise<number>((resolve, reject) => {
      this.#ended = runWithReplacement(this.settings, {
        live: (claim) => this.#live(claim, resolve),
        describe: (error) => explain(error).message,
        signal: this.#stopping.signal,
      });
      this.#ended.then(() => reject(signal?.reason), reject);
    }).finally(stopListening);
  }

  /** Passes on what the peer says until it has stopped. Rejects if it failed. */
  watch(listener: (message: FromPeer) => void): Promise<void> {
    this.#listener = listener;
    return this.#ended.catch((error) => {
      createLogger({ ...this.settings, id: this.#seat }).fatal(explain(error).message);
      throw error;
    });
  }

  stop(): void {
    this.#stopping.abort();
    // A failure is reported by `watch`.
    this.#life?.peer.stop().catch(() => {});
  }

  /** If no peer is there to answer, the one that replaces it will. */
  askForReport(): void {
    this.#life?.port.postMessage('report' satisfies ToPeer);
  }

  /** Throws while no peer runs. */
  dial(): Channel {
    if (!this.#life) throw new Error('the peer is not running');
    const { port1, port2 } = new MessageChannel();
    this.#life.port.postMessage(port2 satisfies ToPeer, [port2]);
    return portChannel(port1);
  }

  async #live(claim: Claim, onStart: (seat: number) => void): Promise<void> {
    const { port1: port, port2 } = new MessageChannel();
    const embedding = { port: port2, isStandalone: this.isStandalone };
    const peer = await startPeer(this.settings, claim, embedding);
    this.#life = { peer, port };
    this.#seat = peer.seat;
    port.on('message', (message) => this.#listener(message));
    onStart(peer.seat);
    if (claim.isReturning) this.askForReport();
    if (this.#stopping.signal.aborted) this.stop();
    try {
      await peer.stopped;
    } catch (error) {
      this.#listener({ type: 'status', alarms: [] });
      throw error;
    } finally {
      this.#life = undefined;
      port.close();
    }
  }
}
