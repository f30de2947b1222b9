import { once } from 'node:events';
import { connect as connectSocket, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { hashPassword } from '../../../actors/auth/passwords.ts';
import { sign, TRUSTED } from '../../../machines/state/auth/caller.ts';
import { connect } from '../../../runtime/index.ts';
import { until } from '../../cluster/harness.ts';
import { failureOf, startPeer } from './harness.ts';

const hashing = Promise.all([hashPassword('sesame'), hashPassword('another')]);
const REFUSED = 'RefusedError auth-failed';

/** Alice holds a lease and a watch, through a relay whose connections can be cut. */
async function start() {
  const peer = await startPeer();
  const [hash, otherHash] = await hashing;
  const manage = (op, fields = {}) =>
    peer.run({ kind: 'command', body: sign({ op, ...fields }, TRUSTED) }).result;
  manage('addRole', { role: 'app' });
  manage('grantPermission', { role: 'app', type: 'readwrite', key: 'app/', end: 'app0' });
  for (const [user, role] of Object.entries({ root: 'root', alice: 'app' })) {
    manage('addUser', { user, hash });
    manage('grantRole', { user, role });
  }
  manage('enableAuth');

  const sockets = [];
  const relay = createServer((near) => {
    const far = connectSocket(Number(peer.endpoint.split(':')[1]), '127.0.0.1');
    sockets.push(
      near.on('error', () => {}),
      far.on('error', () => {}),
    );
    near.pipe(far).pipe(near);
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void relay.close());
  const options = { user: 'alice', password: 'sesame', discover: false };
  const db = await connect([`127.0.0.1:${relay.address().port}`], options);
  onTestFinished(() => db.close());
  const lease = await db.lease(2);
  const watch = await db.watch('app/k');
  await db.put('app/held', '', { lease });
  const renewal = () => peer.kv.query({ op: 'lease', id: lease.id }).lease.renewal;
  const renewed = (before = renewal()) => until(() => renewal() > before);
  const cut = () => sockets.splice(0).map((socket) => socket.destroy());
  return { db, lease, watch, manage, hash, otherHash, renewed, cut };
}

test('a new password ends no watch or lease, and allows nothing new', async () => {
  const { db, lease, watch, manage, otherHash, renewed, cut } = await start();
  manage('setPassword', { user: 'alice', hash: otherHash });
  expect(await failureOf(db.get('app/k'))).toBe(REFUSED);
  // Writes that are refused share no envelope with the renewal.
  let isRenewed = false;
  void renewed().then(() => {
    isRenewed = true;
  });
  while (!isRenewed) expect(await failureOf(db.put('app/k', 'no'))).toBe(REFUSED);
  manage('put', { key: 'app/k' });
  expect((await watch.next()).value).toMatchObject({ type: 'put', version: 1 });

  cut();
  expect(await failureOf(watch.next())).toBe('RefusedError invalid-token');
  await renewed();
  expect(await failureOf(db.get('app/k'))).toBe(REFUSED);
  expect(lease.signal.aborted).toBe(false);

  manage('deleteUser', { user: 'alice' });
  cut();
  expect(await failureOf(db.put('app/k', 'no'))).toMatch(/auth-failed/);
});

test('setting the same password again disturbs nothing', async () => {
  const { db, watch, manage, hash } = await start();
  manage('setPassword', { user: 'alice', hash });
  await db.put('app/k', 'v');
  expect(String((await watch.next()).value.value)).toBe('v');
});
