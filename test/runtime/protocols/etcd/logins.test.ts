import { expect, onTestFinished, test, vi } from 'vitest';
import { hashPassword } from '../../../../actors/auth/passwords.ts';
import { sign, TRUSTED } from '../../../../machines/state/auth/caller.ts';
import { until } from '../../../cluster/harness.ts';
import { HASH } from '../../../machines/state/auth/replica.ts';
import { startPeer } from '../../client/harness.ts';
import { grpcAt } from './client.ts';

const hashing = hashPassword('sesame');
const INVALID = '16 etcdserver: invalid auth token';

/** Alice may use `app/`, and holds a watch and a lease there. */
async function start() {
  const peer = await startPeer();
  const grpc = grpcAt(peer.endpoint);
  const manage = (op, fields = {}) =>
    peer.run({ kind: 'command', body: sign({ op, ...fields }, TRUSTED) }).result;
  const hash = await hashing;
  const addUser = (user, role) => {
    manage('addUser', { user, hash });
    manage('grantRole', { user, role });
  };
  manage('addRole', { role: 'app' });
  manage('grantPermission', { role: 'app', type: 'readwrite', key: 'app/', end: 'app0' });
  addUser('root', 'root');
  addUser('alice', 'app');
  manage('enableAuth');
  manage('grant', { id: 1, ttlSeconds: 60 });
  manage('put', { key: 'app/held', lease: 1 });
  const { token } = await grpc.ask('Auth/Authenticate', { name: 'alice', password: 'sesame' });
  const open = (name, request) => {
    const call = grpc.open(name, { token });
    call.send(request);
    return call;
  };
  const watch = () => open('Watch/Watch', { createRequest: { key: 'app/k' } });
  const keepAlive = () => open('Lease/LeaseKeepAlive', { ID: 1 });
  const [watching, renewing] = [watch(), keepAlive()];
  await Promise.all([watching.first(1), renewing.first(1)]);
  const ask = (name, request) => grpc.ask(name, request, { token });
  return { grpc, manage, addUser, open, ask, watch, keepAlive, watching, renewing };
}

test('a watch and a lease can be taken up again with a token that has expired', async () => {
  const { ask, watch, keepAlive } = await start();
  vi.setSystemTime(Date.now() + 301_000);
  onTestFinished(() => void vi.useRealTimers());
  expect(await keepAlive().first(1)).toMatchObject([{ TTL: 60 }]);
  expect((await watch().first(1))[0].canceled).toBeUndefined();
  expect(await ask('KV/Range', { key: 'app/k' })).toBe(INVALID);
});

test('a new password ends no watch, lease or wait for a lock, and allows nothing new', async () => {
  const { manage, open, ask, watch, keepAlive, watching, renewing } = await start();
  manage('put', { key: 'app/lock/first' });
  const waiter = open('Lock/Lock', { name: 'app/lock', lease: 1 });
  const observer = open('Election/Observe', { name: 'app/lock' });
  await observer.first(1);
  await until(async () => (await ask('KV/Range', { key: 'app/lock/1' })).count);
  manage('setPassword', { user: 'alice', hash: HASH });
  manage('put', { key: 'app/k' });
  manage('delete', { key: 'app/lock/first' });
  renewing.send({ ID: 1 });
  expect((await watching.first(2))[1].events).toHaveLength(1);
  expect((await renewing.first(2))[1].TTL).toBe(60);
  expect(await waiter.first(1)).toMatchObject([{ key: 'app/lock/1' }]);
  expect((await observer.first(2))[1].kv.key).toBe('app/lock/1');
  expect(await keepAlive().first(1)).toMatchObject([{ TTL: 60 }]);
  expect((await watch().first(1))[0].cancelReason).toContain('invalid auth token');
  expect(await ask('Lock/Lock', { name: 'app/other', lease: 1 })).toBe(INVALID);
  expect(await open('Election/Observe', { name: 'app/lock' }).status).toBe(INVALID);
});

test.each(['loses its role', 'is deleted, and its name is given to another'])(
  'both end when the user %s',
  async (change) => {
    const { manage, addUser, keepAlive, watching, renewing } = await start();
    if (change === 'loses its role') {
      manage('revokeRole', { user: 'alice', role: 'app' });
    } else {
      manage('deleteUser', { user: 'alice' });
      addUser('alice', 'app');
    }
    renewing.send({ ID: 1 });
    expect((await watching.first(2))[1].canceled).toBe(true);
    for (const { status } of [renewing, keepAlive()]) expect(await status).toMatch(/^(7|16) /);
  },
);

test('locks and elections need permission on their prefix', async () => {
  const { grpc, open, ask } = await start();
  const denied = '2 etcdserver: permission denied';
  const leader = { key: 'other/1', rev: 1, lease: 1 };
  const request = { name: 'other', lease: 1, key: 'other/1', leader };
  for (const name of ['Lock', 'Unlock']) expect(await ask(`Lock/${name}`, request)).toBe(denied);
  for (const name of ['Campaign', 'Proclaim', 'Resign', 'Leader']) {
    expect(await ask(`Election/${name}`, request)).toBe(denied);
  }
  expect(await open('Election/Observe', request).status).toBe(denied);
  expect(await grpc.ask('Lock/Lock', { name: 'app', lease: 1 })).toMatch('user name is empty');
});
