/** The native protocol on the client port. */

import { encode } from '../../../transport/codec.ts';
import { joinFrames } from '../../../transport/frames.ts';
import { holderOf } from '../callers.ts';
import { type PortContext, type Protocol, sniffPrefix } from '../protocol.ts';
import { socketChannel } from './channel.ts';
import { NativeServer } from './server.ts';
import { MAGIC, type PeerMessage } from './wire.ts';

export function nativeProtocol(context: PortContext): Protocol {
  const server = new NativeServer(context);
  return {
    sniff: (head) => sniffPrefix(MAGIC, head),
    accept(socket) {
      socket.read(MAGIC.length);
      server.serve(socketChannel(socket), holderOf(context, socket));
    },
    refusal: (message) => joinFrames([encode({ type: 'goodbye', message } satisfies PeerMessage)]),
    drain: () => server.drain(),
  };
}
