import { expect, test } from 'vitest';
import type { FailureCode } from '../../actors/service.ts';
import { foundingMembership } from '../../machines/membership.ts';
import { askLeader } from '../../runtime/cli/ask-leader.ts';
import { EXIT } from '../../runtime/cli/exit.ts';
import { printable } from '../../runtime/cli/terminal.ts';
import { findLeader } from '../../runtime/protocols/http/client.ts';
import { until } from '../cluster/harness.ts';
import { startFakePeer } from '../protocols/fake-peer.ts';

const PUT = Buffer.from('put a 1\n');

async function failing(...codes: FailureCode[]) {
  const peer = await startFakePeer();
  peer.service.outcomes.push(...codes.map((code) => ({ ok: false as const, code, message: code })));
  return { ...peer, options: { endpoints: [peer.endpoint], commandTimeout: 20_000 } };
}

test('repeats a write that is known to have had no effect', async () => {
  const { options, service } = await failing('no-leader', 'overloaded', 'stopping');
  await askLeader(options, 'write', PUT);
  expect(service.seen).toHaveLength(4);
  expect(service.values.has('a')).toBe(true);
});

test('repeats a read whose outcome is unknown, but never a write', async () => {
  const { options, service } = await failing('unknown', 'unknown');
  await expect(askLeader(options, 'write', PUT)).rejects.toMatchObject({ exitCode: EXIT.unknown });
  expect(service.seen).toHaveLength(1);
  expect(await askLeader(options, 'read', Buffer.from('get a\n'))).toBeUndefined();
});

test('a write whose connection is lost has an unknown outcome', async () => {
  const { options, service, close } = await failing();
  service.held = [];
  const failure = askLeader(options, 'write', PUT).catch((error) => error);
  await until(() => service.held?.length);
  await close();
  expect(await failure).toMatchObject({ exitCode: EXIT.unknown });
});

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

test('text cannot drive a terminal', () => {
  expect(printable('é\t\x1b[2J\r\x9b\u202e\n')).toBe('é\t\\x1b[2J\\x0d\\x9b\\u202e\n');
});
