/** The public types. This is compiled, and never run. */
import {
  type Alarm,
  byType,
  connect,
  type Entry,
  type KeyValue,
  type Store,
  startNode,
} from 'quorate';
import { checkChart, checkCharts, simulateMachine } from 'quorate/testing';
import { instance } from 'quorate/xstate';
import { createMachine, sendTo } from 'xstate';
import * as counter from './counter.ts';
import orders from './orders.ts';

type Same<A, B> =
  (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function typeOf<Actual>(value: Actual): { is<Wanted>(proof: Same<Actual, Wanted>): void };

await using node = await startNode<typeof counter>({ dataDir: 'data', machine: 'counter.js' });
node satisfies KeyValue;
typeOf(await node.submit({ add: 1 })).is<number>(true);
typeOf(await node.read('total')).is<number | undefined>(true);
typeOf(await node.get('k')).is<Entry | undefined>(true);
node.on('alarm', (alarm) => typeOf(alarm).is<Alarm>(true));
node.on('leadership', ({ isLeader }) => typeOf(isLeader).is<boolean>(true));
// @ts-expect-error: not a command of this machine
await node.submit({ add: '1' });
// @ts-expect-error: not a query of this machine
await node.read('other');
// @ts-expect-error: no such event
node.on('error', () => {});
// @ts-expect-error: no such option
await startNode({ datadir: 'data' });
// @ts-expect-error: not a machine
await startNode<{ query(): void }>({});

typeOf(await (await startNode({ dataDir: 'data' })).submit('anything')).is<unknown>(true);
typeOf(await (await connect<typeof counter>('127.0.0.1:2379')).submit({ add: 1 })).is<number>(true);

const light = await startNode<typeof import('./light.ts')>({ dataDir: 'data' });
typeOf((await light.submit({ type: 'flip' })).value).is<'on' | 'off'>(true);
// @ts-expect-error: not an event of this chart
await light.submit({ type: 'flop' });

await simulateMachine(counter, {
  command: (random) => ({ add: random.integer(1, 9) }),
  query: (random) => random.pick(['total']),
  invariant: (store) => typeOf(store.get('total')).is<number | undefined>(true),
});
// @ts-expect-error: not a command of this machine
await simulateMachine(counter, { command: () => 'add' });

const db = await connect<typeof import('./orders.ts')>('127.0.0.1:2379');
const order = db.actor('order', 'id-17');
typeOf((await order.start(5)).context.total).is<number>(true);
typeOf((await order.send({ type: 'pay' })).value).is<'open' | 'paid'>(true);
await order.waitFor((snapshot) => snapshot.matches('paid'));
// @ts-expect-error: it needs its input
await order.start();
// @ts-expect-error: not an event of this chart
await order.send({ type: 'ship' });
// @ts-expect-error: not a chart of this module
db.actor('parcel', 'id-17');
await (await startNode({ dataDir: 'data' })).actor('any', 'key').send({ type: 'any', n: 1 });

const apply = byType({
  add: (command: { amount: number }, store: Store<number>) => command.amount + store.now(),
  name: () => 'text',
});
const typed = await connect<{ apply: typeof apply }>('127.0.0.1:2379');
typeOf(await typed.submit({ type: 'add', amount: 1 })).is<number>(true);
typeOf(await typed.submit({ type: 'name' })).is<string>(true);
// @ts-expect-error: it lacks its amount
await typed.submit({ type: 'add' });

await using _tuned = await startNode({
  dataDir: 'data',
  heartbeatInterval: '50ms',
  electionTimeout: 1000,
  inspect: 9000,
  maxLogBytes: '1GiB',
});
// @ts-expect-error: not a size
await startNode({ maxLogBytes: true });

await using client = await connect('127.0.0.1:2379');
await using _lock = await client.lock('name');
await using _lease = await client.lease(10);
await using _watch = await client.watch('k');
await using _leaders = client.observe('name');
await using _notifications = await client.notifications('topic');
await using _changes = await db.actors('order').watch();
await using snapshots = order.watch();
for await (const { context } of snapshots) typeOf(context.total).is<number>(true);

await checkChart(orders.charts.order, { input: 5, events: [{ type: 'pay' }] });
await checkCharts(orders, { instances: { 'order/1': { input: 5 } } });
// @ts-expect-error: not its input
await checkChart(orders.charts.order, { input: 'five' });
createMachine({
  entry: sendTo(instance('order', '1'), { type: 'pay' }),
  exit: sendTo(() => instance('order', '2'), { type: 'pay' }),
});
