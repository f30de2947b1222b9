/** All that either end of the native protocol needs of what carries it. */
import type { Socket } from 'node:net';
import { explainTls } from '../dial.ts';

export interface ChannelListener {
  /** The chunk becomes the listener's. Chunks need not end where frames do. */
  data(chunk: Uint8Array): void;
  /** Called once, however the channel ended. */
  closed(reason: string): void;
}

/** An ordered stream of bytes in both directions: TCP, TLS or a MessagePort. */
export interface Channel {
  start(listener: ChannelListener): void;
  /** Calls `written` later, once the bytes take no more memory here. */
  write(bytes: Uint8Array, written?: () => void): void;
  pause(): void;
  resume(): void;
  /** Closes once what was written has gone. */
  end(): void;
  destroy(): void;
}

export function socketChannel(socket: Socket): Channel {
  return {
    start({ data, closed }) {
      let reason = 'the connection was closed';
      socket.on('error', (error: NodeJS.ErrnoException) => {
        reason = explainTls(error) ?? (error.message || (error.code ?? reason));
      });
      socket.on('data', data).on('close', () => closed(reason));
      socket.on('end', () => socket.destroy()).resume();
      if (socket.readableEnded) socket.destroy();
    },
    write: (bytes, written) => void socket.write(bytes, written),
    pause: () => void socket.pause(),
    resume: () => void socket.resume(),
    end: () => socket.destroySoon(),
    destroy: () => void socket.destroy(),
  };
}
