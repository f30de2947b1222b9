/** A real client port in front of a map, whose answers a test can hold back or replace. */
import { once } from 'node:events';
import { connect } from 'node:net';
import { onTestFinished } from 'vitest';
import type { Outcome, Request, Service, Status } from '../../../actors/gateway/service.ts';
import type { Admin } from '../../../actors/membership/admin.ts';
import { ballotOf } from '../../../machines/paxos/ballot.ts';
import { foundingMembership } from '../../../machines/paxos/membership.ts';
import { createLogger } from '../../../runtime/logger.ts';
import { type Budget, createBudget } from '../../../runtime/protocols/budget.ts';
import { listenForClients } from '../../../runtime/protocols/client-port.ts';
import type { Descriptors } from '../../../runtime/protocols/descriptor-reserve.ts';
import type { LineCommand } from '../../../runtime/protocols/line/commands.ts';
import { reservePorts } from '../../cluster/harness.ts';

export class FakeService implements Service {
  readonly values = new Map<string, Uint8Array>();
  readonly seen: Request[] = [];
  /** While it is set, requests wait here. */
  held: Request[] | undefined;
  /** The next requests get these, and take no effect. */
  readonly outcomes: Outcome[] = [];
  state: Status = {
    clusterId: '0123456789abcdef',
    id: 0,
    role: 'leader',
    leader: 0,
    promised: ballotOf(1, 0),
    membership: foundingMembership(['127.0.0.1:2378']),
    featureLevel: 2,
    supportedFeatureLevel: 2,
    links: [],
    carried: [],
    commitIntervalMs: 150,
    trimmed: 2,
    globalLastExecuted: 2,
    lastSaved: 3,
    lastExecuted: 5,
    lastCommitted: 6,
    lastIndex: 7,
    logBytes: 900,
    pendingRequests: 0,
    leaderChanges: 1,
    peers: [],
    alarms: [],
    stateKeys: 0,
    stateBytes: 0,
    diskBytes: 0,
    snapshotsSent: 0,
    snapshotsInstalled: 0,
    snapshotsWritten: 0,
  };

  status() {
    return this.state;
  }

  submit(request: Request) {
    // A scrape asks this of the store, and is no client's request.
    if (request.body.caller === 'trusted') return request.done({ ok: false, code: 'stopping' });
    this.seen.push(request);
    if (this.held) this.held.push(request);
    else this.answer(request);
  }

  release() {
    const held = this.held ?? [];
    this.held = undefined;
    for (const request of held) this.answer(request);
  }

  answer({ body, done }: Request) {
    done(this.outcomes.shift() ?? { ok: true, result: this.#run(body as LineCommand) });
  }

  #run(command: LineCommand) {
    if (command.op === 'delete') return { deleted: Number(this.values.delete(command.key)) };
    if (command.op === 'put') this.values.set(command.key, Uint8Array.from(command.value ?? []));
    const value = this.values.get(command.key);
    return { entries: value ? [{ value }] : [] };
  }
}

export async function startFakePeer(
  { maxConnections = 100, admin, tls, descriptors, ...limits } = {} as FakeOptions,
) {
  const port = (await reservePorts()) + 1;
  const endpoint = `127.0.0.1:${port}`;
  const service = new FakeService();
  const budget = { ...createBudget(), ...limits };
  const logger = createLogger({ id: 0, logLevel: 'silent' });
  const settings = { listenClient: endpoint, maxConnections, ...tls };
  const { close } = await listenForClients({
    service,
    admin,
    settings,
    logger,
    budget,
    descriptors,
  });
  onTestFinished(close);

  async function dial() {
    const socket = connect({ port, host: '127.0.0.1', noDelay: true }).on('error', () => {});
    onTestFinished(() => void socket.destroy());
    await once(socket, 'connect');
    return socket;
  }

  /** Sends the pieces, closes the sending half, and returns all that comes back. */
  async function exchange(...pieces: string[]) {
    const socket = await dial();
    const received = socket.setEncoding('latin1').toArray();
    for (const piece of pieces) {
      socket.write(piece, 'latin1');
      await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
    }
    socket.end();
    return (await received).join('');
  }

  return { service, budget, port, endpoint, close, dial, exchange, logger };
}

type FakeOptions = Partial<Budget> & {
  maxConnections?: number;
  admin?: Admin;
  tls?: object;
  descriptors?: Descriptors;
};
