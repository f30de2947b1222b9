/** Faults that the simulator has found, each as the shortest run that shows it. */
import { expect, it } from 'vitest';
import { Cluster } from '../../runtime/simulator/cluster.ts';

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
