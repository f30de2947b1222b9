/** The native protocol's channel over a MessagePort, between an application and its own peer. */
import type { MessagePort } from 'node:worker_threads';
import type { Channel, ChannelListener } from './channel.ts';

/** A port takes any amount, so a writer that cares is told when its bytes have been read. */
type Chunk = { readonly bytes: ArrayBuffer; readonly wantsReceipt: boolean };
const RECEIPT = 'receipt';

export function portChannel(port: MessagePort): Channel {
  const unread: Chunk[] = [];
  const awaitingReceipt: (() => void)[] = [];
  let listener: ChannelListener | undefined;
  let isPaused = false;

  function deliver(): void {
    while (!isPaused && unread.length > 0) {
      const { bytes, wantsReceipt } = unread.shift() as Chunk;
      if (wantsReceipt) port.postMessage(RECEIPT);
      listener?.data(Buffer.from(bytes));
    }
  }

  return {
    start(given) {
      listener = given;
      port.on('message', (message: Chunk | typeof RECEIPT) => {
        if (message === RECEIPT) awaitingReceipt.shift()?.();
        else unread.push(message);
        deliver();
      });
      port.once('close', () => {
        unread.length = 0;
        given.closed('the peer has stopped');
      });
    },
    write(view, written) {
      // The view may be part of a shared pool, which must be neither moved nor copied whole.
      const bytes = new Uint8Array(view).buffer;
      if (written) awaitingReceipt.push(written);
      port.postMessage({ bytes, wantsReceipt: !!written } satisfies Chunk, [bytes]);
    },
    pause() {
      isPaused = true;
    },
    resume() {
      isPaused = false;
      process.nextTick(deliver);
    },
    end: () => port.close(),
    destroy: () => port.close(),
  };
}
