/** Faults that the simulator has found, each as the shortest run that shows it. */
import { expect, it } from 'vitest';
import { Cluster } from '../../../runtime/simulator/cluster.ts';

it("delivers a timer's messages only after its transition has ended", async () => {
  const cluster = new Cluster({ size: 1 });
  const seen: unknown[] = [];
  cluster.observe({
    received: (peer, { message }) => {
      if (message.type === 'survey') seen.push(peer.snapshot('prepareLoop').value);
    },
  });
  await cluster.elect();
  expect(seen[0]).toEqual({ follower: 'surveying' });
});

it('turns to the new leader at once when the source of a snapshot dies', async () => {
  const cluster = new Cluster({ maxLogBytes: 1 });
  const source = await cluster.elect();
  const away = cluster.peer((source.id + 1) % 3);
  away.crash();
  await cluster.call(source.id, { kind: 'command', body: { op: 'grant', ttlSeconds: 60 } });
  await cluster.runUntil('the log is trimmed everywhere', () =>
    cluster.peers.every((peer) => peer === away || peer.status().trimmed > 0),
  );
  away.start();
  await cluster.runUntil(
    'it downloads',
    () => away.running && away.snapshot('executor').value.snapshot === 'downloading',
  );
  source.crash();
  await cluster.runUntil('it has a snapshot', () => away.status().snapshotsInstalled > 0, 4000);
});
