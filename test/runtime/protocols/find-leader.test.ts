import { expect, test } from 'vitest';
import { foundingMembership } from '../../../machines/paxos/membership.ts';
import { findLeader } from '../../../runtime/protocols/http/client.ts';
import { startFakePeer } from './fake-peer.ts';

test("follows a follower to its leader, but not to another cluster's", async () => {
  const [leader, follower] = [await startFakePeer(), await startFakePeer()];
  const membership = foundingMembership(
    [leader, follower].map(({ port }) => `127.0.0.1:${port - 1}`),
  );
  leader.service.state = { ...leader.service.state, clusterId: 'another' };
  follower.service.state = { ...follower.service.state, id: 1, role: 'follower', membership };
  await expect(findLeader([follower.endpoint], 20_000)).rejects.toThrow('follows peer 0');
  leader.service.state = { ...leader.service.state, clusterId: follower.service.state.clusterId };
  expect(await findLeader([follower.endpoint], 20_000)).toBe(leader.endpoint);
});
