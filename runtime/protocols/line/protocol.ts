/** The line protocol of the paper's implementation; docs/reference/protocols.md defines it. */
import type { PortContext, Protocol } from '../protocol.ts';
import { LineConnection } from './connection.ts';
import { errorReply } from './replies.ts';

export function lineProtocol(context: PortContext): Protocol {
  const connections = new Set<LineConnection>();
  let due: LineConnection[] = [];

  /** Waits for the rest of the batch being executed, so that each client gets a single write. */
  function flushSoon(connection: LineConnection): void {
    if (due.push(connection) === 1) process.nextTick(flushAll);
  }

  function flushAll(): void {
    const flushing = due;
    due = [];
    for (const connection of flushing) connection.flush();
  }

  return {
    sniff: () => 'mine',
    accept(socket) {
      const connection = new LineConnection(socket, context, flushSoon);
      connections.add(connection);
      socket.once('close', () => connections.delete(connection));
    },
    refusal: (message) => `${errorReply('overloaded', message)}\n`,
    drain() {
      for (const connection of connections) connection.finish();
    },
  };
}
