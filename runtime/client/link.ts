/** The client's end of one connection. */
import { decodeSequence } from '../../transport/codec.ts';
import { FrameReader, joinFrames } from '../../transport/frames.ts';
import type { Channel } from '../protocols/native/channel.ts';
import {
  HEARTBEAT_MS,
  type Head,
  MAX_REPLY_FRAME_BYTES,
  type PeerMessage,
  requestFrame,
  VERSION,
  type View,
} from '../protocols/native/wire.ts';
import type { Login } from '../settings/access.ts';

/** Silence is counted in ticks, not time, so that a stall of this process is not blamed on the peer. */
const MAX_SILENT_TICKS = 4;

interface LinkListener {
  message(link: Link, message: PeerMessage): void;
  /** Not called for a link that its owner ended. */
  lost(link: Link, reason: string): void;
}

export class Link {
  readonly endpoint: string;
  /** Absent until the peer has answered. */
  view: View | undefined;
  readonly #channel: Channel;
  readonly #listener: LinkListener;
  readonly #watchdog: NodeJS.Timeout;
  readonly #closed: Promise<void>;
  #frames: Uint8Array[] = [];
  #silentTicks = 0;
  #isOpen = true;
  #isEnding = false;

  constructor(
    endpoint: string,
    channel: Channel,
    listener: LinkListener,
    login?: Login & { readonly token?: string },
  ) {
    this.endpoint = endpoint;
    this.#channel = channel;
    this.#listener = listener;
    this.#watchdog = setInterval(() => {
      if (++this.#silentTicks >= MAX_SILENT_TICKS) this.drop('the peer is silent');
    }, HEARTBEAT_MS);
    const reader = new FrameReader(MAX_REPLY_FRAME_BYTES, (frame) => this.#receive(frame));
    const data = (chunk: Uint8Array): void => {
      if (!this.#isEnding) this.#silentTicks = 0;
      try {
        reader.push(chunk);
      } catch (error) {
        this.drop(`this is not a Quorate client port (${(error as Error).message})`);
      }
    };
    this.#closed = new Promise((resolve) => {
      const closed = (reason: string): void => {
        this.drop(reason);
        resolve();
      };
      channel.start({ data, closed });
    });
    this.send({ type: 'hello', version: VERSION, ...login });
  }

  /** What is sent in one turn goes in one write. */
  send(head: Head, items?: readonly Uint8Array[]): void {
    if (this.#frames.push(requestFrame(head, items)) === 1) process.nextTick(() => this.#flush());
  }

  drop(reason: string): void {
    if (!this.#isOpen) return;
    this.destroy();
    this.#listener.lost(this, reason);
  }

  destroy(): void {
    this.#isOpen = false;
    clearInterval(this.#watchdog);
    this.#channel.destroy();
  }

  /** Lets what was sent go out first. The watchdog ends the wait if it cannot. */
  async end(): Promise<void> {
    this.#isEnding = true;
    this.#flush();
    this.#channel.end();
    await this.#closed;
  }

  #flush(): void {
    if (this.#isOpen && this.#frames.length > 0) this.#channel.write(joinFrames(this.#frames));
    this.#frames = [];
  }

  #receive(frame: Uint8Array): void {
    if (!this.#isOpen) return;
    const message = decodeSequence(frame)[0] as PeerMessage;
    if (message.type === 'view') this.view = message;
    this.#listener.message(this, message);
    if (message.type === 'goodbye') this.drop(message.message);
  }
}
