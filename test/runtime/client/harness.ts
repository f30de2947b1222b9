/** The real client, port and state machines around one store, with a log that is only a turn's delay. */
import { once } from 'node:events';
import { connect as connectSocket } from 'node:net';
import { onTestFinished } from 'vitest';
import { Authenticator } from '../../../actors/auth/authenticator.ts';
import { Applier } from '../../../actors/gateway/applier.ts';
import { Ranges } from '../../../actors/ranges/ranges.ts';
import { userValues } from '../../../actors/user-machine/values.ts';
import { WatchHub } from '../../../actors/watches/hub.ts';
import { readHead } from '../../../machines/state/kv/head.ts';
import { createReplica } from '../../../machines/state/replica.ts';
import { DEFAULT_SESSION_LIMITS } from '../../../machines/state/sessions/table.ts';
import { UserLayer } from '../../../machines/state/user/layer.ts';
import { connect } from '../../../runtime/index.ts';
import { createLogger } from '../../../runtime/logger.ts';
import { createBudget } from '../../../runtime/protocols/budget.ts';
import { listenForClients } from '../../../runtime/protocols/client-port.ts';
import { MAGIC, requestFrame, VERSION } from '../../../runtime/protocols/native/wire.ts';
import { decode, encode } from '../../../transport/codec.ts';
import { FrameReader, joinFrames } from '../../../transport/frames.ts';
import { reservePorts } from '../../cluster/harness.ts';
import { openKv } from '../../machines/state/kv/harness.ts';
import { FakeService } from '../protocols/fake-peer.ts';

export async function startPeer({
  layer = new UserLayer(userValues),
  sessionLimits = {},
  budget: limits = {},
  settings = {},
} = {}) {
  const kv = await openKv();
  const machine = createReplica({
    encode,
    layers: [layer],
    sessionLimits: { ...DEFAULT_SESSION_LIMITS, ...sessionLimits },
  });
  const applier = new Applier(machine, kv.store);
  const watches = new WatchHub(kv.store);
  watches.setLeadership(true);
  const port = await reservePorts();
  const endpoint = `127.0.0.1:${port}`;
  const budget = { ...createBudget(1, () => readHead(kv.store)), ...limits };

  function run({ kind, body }) {
    const outcome = kind === 'query' ? applier.query(body) : applier.apply(body);
    watches.advance();
    return outcome;
  }

  const peer = {
    kv,
    watches,
    budget,
    endpoint,
    run,
    status: new FakeService().state,
    /** Replace it to lose, hold or refuse requests. */
    decide: (request) => request.done(run(request)),

    async connect(options = {}) {
      const db = await connect([endpoint], { discover: false, ...options });
      onTestFinished(() => db.close());
      return db;
    },

    /** A connection with no client behind it. */
    async dial(version = VERSION) {
      const socket = connectSocket(port, '127.0.0.1').on('error', () => {});
      onTestFinished(() => void socket.destroy());
      const messages = [];
      const reader = new FrameReader(2 ** 25, (frame) => messages.push(decode(frame)));
      const closed = new Promise((resolve) => socket.on('close', resolve));
      socket.on('data', (chunk) => reader.push(chunk)).write(MAGIC);
      const send = (head, ...items) =>
        socket.write(joinFrames([requestFrame(head, items.map(encode))]));
      await once(socket, 'connect');
      send({ type: 'hello', version });
      return { socket, messages, send, closed };
    },
  };
  const service = {
    status: () => peer.status,
    // A scrape needs the store's status at once, as the gateway gives it.
    submit: (request) =>
      request.local && request.body.caller === 'trusted'
        ? request.done(run(request))
        : setImmediate(() => peer.decide(request)),
  };
  const { close } = await listenForClients({
    service,
    authenticator: new Authenticator(kv.store, service, settings),
    watches,
    ranges: new Ranges(kv.store),
    leases: { remainingMs: () => 1234 },
    settings: { listenClient: endpoint, maxConnections: 100, ...settings },
    logger: createLogger({ id: 0, logLevel: 'silent' }),
    budget,
  });
  onTestFinished(close);
  return Object.assign(peer, { close });
}

export async function collect(iterable, count = Infinity) {
  const items = [];
  for await (const item of iterable) if (items.push(item) === count) break;
  return items;
}

export const keysOf = (entries) => entries.map(({ key }) => String(key));

/** The class and the code of what a call throws. */
export const failureOf = (promise) =>
  promise.then(
    () => 'no failure',
    ({ name, code }) => `${name} ${code}`,
  );
