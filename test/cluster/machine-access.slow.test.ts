import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../dist/runtime/index.js';
import { quorate, spawnQuorate, until } from './harness.ts';
import { addresses, embed, ROOT, writeModule } from './nodes.ts';

const ORDERS = `
import { durableActors } from '${ROOT}dist/machines/state/durable/index.js';
import { assign, createMachine } from '${ROOT}node_modules/xstate/dist/xstate.development.cjs.mjs';
const refuse = () => { throw Object.assign(new Error('no \\x1b[2J'), { code: 'E_NO', owed: 3n }); };
export default durableActors({ order: createMachine({
  context: ({ input }) => ({ input }),
  initial: 'open',
  states: {
    open: { on: { pay: 'paid', refuse: { actions: assign(refuse) } }, after: { 900000: 'paid' } },
    paid: { type: 'final' },
  },
}) });
`;

async function serve() {
  const [address] = await addresses(1);
  return embed({ address, machine: writeModule(ORDERS) });
}

const codeOf = (call) =>
  call.then(
    () => 'allowed',
    ({ code }) => code,
  );

test('actors, notifications, failures and fences need their permissions', async () => {
  const node = await serve();
  const { auth } = node;
  for (const name of ['root', 'app']) await auth.addUser(name, 'secret');
  await auth.addRole('app');
  for (const name of ['root', 'app']) await auth.grantRole(name, name);
  await auth.enable();
  const db = await connect(node.endpoint, { user: 'app', password: 'secret' });
  onTestFinished(() => db.close());
  await node.actor('order', 'a').start();
  const fence = await node.lock('locks/l');
  const [actor, all] = [db.actor('order', 'a'), db.actors('order')];
  const reads = () =>
    Promise.all(
      [
        actor.getSnapshot(),
        actor.waitFor(() => true),
        all.page(),
        all.counts(),
        all.watch(),
        db.failures(),
        db.notifications('order/a', { from: 0 }).then((each) => each.next()),
      ].map(codeOf),
    ).then((codes) => [...new Set(codes)]);
  const writes = () =>
    Promise.all(
      [actor.start(), actor.send({ type: 'x' }), db.actor('order', 'b').delete()].map(codeOf),
    ).then((codes) => [...new Set(codes)]);
  const fenced = () => codeOf(actor.send({ type: 'x' }, { fence }));
  const [allowed, denied] = ['allowed', 'permission-denied'];

  expect([await reads(), await writes()]).toEqual([[denied], [denied]]);
  await auth.grantPermission('app', 'write', 'quorate/machine');
  expect([await reads(), await writes(), await fenced()]).toEqual([[denied], [allowed], denied]);
  await auth.grantPermission('app', 'read', { prefix: 'locks/' });
  expect(await fenced()).toBe(allowed);
  await auth.grantPermission('app', 'read', 'quorate/machine');
  expect([await reads(), await writes(), await fenced()]).toEqual([[allowed], [denied], denied]);

  const args = ['--endpoints', node.endpoint, '--command-timeout', '30s'];
  const [reader, stranger] = await Promise.all([
    quorate(['actor', 'send', 'order', 'a', 'pay', '--user', 'app:secret', ...args]),
    quorate(['actor', 'get', 'order', 'a', ...args]),
  ]);
  expect(reader).toMatchObject({ code: 1, stderr: expect.stringContaining('permission denied') });
  expect(stranger).toMatchObject({ code: 1, stdout: '' });

  const following = await db.notifications({ prefix: '' });
  const next = codeOf(following.next());
  await auth.revokePermission('app', 'quorate/machine');
  await node.actor('order', 'a').send({ type: 'pay' });
  expect(await next).toBe(denied);
});

test('the command starts, lists, watches and deletes actors, with JSON', async () => {
  const node = await serve();
  const env = { QUORATE_ENDPOINTS: node.endpoint, QUORATE_COMMAND_TIMEOUT: '30s' };
  const run = (line, input?) => quorate(line.split(' '), { env, input });
  const linesOf = ({ stdout }) =>
    stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
  const [one, all] = [['a'], []].map((key) =>
    spawnQuorate(['actor', 'watch', 'order', ...key], { env }),
  );
  await until(() => all.output.stderr);
  const input = {
    id: { $bigint: '4611686018427387904' },
    at: { $date: '2030-01-31T00:00:00.000Z' },
  };
  const [started] = linesOf(await run('actor start order a', JSON.stringify(input)));
  expect(started).toMatchObject({ value: 'open', context: { input }, isNew: true });
  await until(() => one.output.stdout);

  const [threw, absent, unknown, forged, listed, read] = await Promise.all([
    run('actor send order a refuse'),
    run('actor get order b'),
    run('actor list invoice'),
    run('actor send order a xstate.after.900000.(machine).open'),
    run('actor list order --state open'),
    run('read {"type":"count","name":"order"}'),
  ]);
  expect([threw, absent, unknown, forged].map(({ code }) => code)).toEqual([1, 3, 2, 2]);
  expect(threw.stderr).toContain('Error: no \\x1b[2J {"code":"E_NO","owed":');
  expect(linesOf(listed)).toMatchObject([{ key: 'a', snapshot: { value: 'open' } }]);
  expect(linesOf(read)).toMatchObject([{ total: 1 }]);

  await run('submit', '{"type":"send","name":"order","key":"a","event":{"type":"pay"}}');
  expect(linesOf(await one.exited).map(({ value }) => value)).toEqual(['open', 'paid']);
  expect(await run('actor delete order a')).toMatchObject({ code: 0, stdout: '' });
  await until(() => all.output.stdout.includes('"snapshot":null'));
  all.child.kill('SIGINT');
  expect((await all.exited).code).toBe(0);
});
