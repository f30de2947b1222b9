/** etcd's API on the client port. The rest of this folder is loaded when a client first uses it. */

import type { Socket } from 'node:net';
import type { Mount } from '../http/protocol.ts';
import { type PortContext, type Protocol, sniffPrefix } from '../protocol.ts';
import { ERROR, goAwayFrame, PREFACE, settingsFrame } from './http2/frames.ts';
import type { EtcdServer } from './server.ts';

const JSON_PATH = /^\/(?:version$|v3(?:beta)?\/)/;

/** It takes gRPC as a protocol of its own, and JSON as a part of HTTP/1.1. */
export function etcdProtocol(context: PortContext): Protocol & Mount {
  let loading: Promise<EtcdServer> | undefined;
  let isDraining = false;

  function withServer(socket: Socket, use: (server: EtcdServer) => void): void {
    loading ??= import('./server.ts').then(({ EtcdServer }) => new EtcdServer(context));
    loading
      .then((server) => (isDraining || socket.destroyed ? void socket.destroy() : use(server)))
      .catch((error) => {
        context.logger.error({ err: error }, 'cannot serve an etcd client');
        socket.destroy();
      });
  }

  return {
    sniff: (head) => sniffPrefix(PREFACE, head),
    accept: (socket) => withServer(socket, ({ grpc }) => grpc.accept(socket)),
    refusal: goAway,
    owns: (path) => JSON_PATH.test(path),
    answer: (path, request, response) =>
      withServer(request.socket, ({ json }) => json.answer(path, request, response)),
    drain() {
      isDraining = true;
      // A failure to load has been logged.
      return loading?.then(
        (server) => server.drain(),
        () => {},
      );
    },
  };
}

/** The empty SETTINGS that a server must start with, then a GOAWAY that accepts no stream. */
function goAway(message: string): Buffer {
  return Buffer.concat([settingsFrame(), goAwayFrame(0, ERROR.refusedStream, message)]);
}
