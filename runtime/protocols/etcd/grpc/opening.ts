/**
 * Decides what a session reads from. The socket itself is much the cheapest, but only a client that
 * needs no blanking can be given it, and its first request shows whether it does. Clients wait for
 * the server's SETTINGS before they send that, so those are sent here, and again by the session.
 */
import { getPackedSettings, type Settings } from 'node:http2';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { AuthorityBlanker, withBlankAuthority } from './blank-authority.ts';
import { FRAME, frameOf } from './http2-frames.ts';

/** A client that has not shown by then what it needs is blanked. Until then no ping is answered. */
const MAX_OPENING_MS = 500;
const MAX_OPENING_BYTES = 128 * 1024;

/** Takes a paused socket. `opened` is not called if it closes first. */
export function open(socket: Socket, settings: Settings, opened: (stream: Duplex) => void): void {
  // A session would take a TLS socket only if its client had asked for h2 by name.
  if ('encrypted' in socket) {
    opened(withBlankAuthority(socket, new AuthorityBlanker()));
    return;
  }
  const blanker = new AuthorityBlanker({ hidesAcknowledgement: true });
  const passed: Buffer[] = [];
  let bytes = 0;

  const onData = (chunk: Buffer): void => {
    const piece = blanker.push(chunk);
    // Even an empty view would keep its whole buffer.
    if (piece.length > 0) passed.push(piece);
    bytes += chunk.length;
    if (blanker.isNeeded !== undefined || bytes > MAX_OPENING_BYTES) decide();
  };
  const decide = (): void => {
    clearTimeout(timer);
    if (socket.destroyed) return;
    socket.off('data', onData).pause();
    const isDirect = blanker.isNeeded === false;
    const stream = isDirect ? socket : withBlankAuthority(socket, blanker);
    stream.unshift(Buffer.concat(isDirect ? [...passed, blanker.held] : passed));
    passed.length = 0;
    opened(stream);
  };
  const timer = setTimeout(decide, MAX_OPENING_MS);
  socket.write(frameOf(FRAME.settings, getPackedSettings(settings)));
  socket.on('data', onData).resume();
}
