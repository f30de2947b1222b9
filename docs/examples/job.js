// node job.js DATA_DIR ADDRESS PEER,PEER,PEER
// Each process embeds a peer. One at a time runs the job, and another takes over if it dies.
import { setTimeout as sleep } from 'node:timers/promises';
import { startNode } from 'quorate';

const [dataDir, address, peers] = process.argv.slice(2);
const node = await startNode({ dataDir, address, peers: peers.split(',') });

for (;;) {
  try {
    const term = await node.campaign('job', address, { ttlSeconds: 2 });
    while (!term.signal.aborted) {
      // The token rises with each leader, so other systems can refuse an old one.
      console.log(`${address} runs the job with token ${term.token}`);
      await sleep(200);
    }
  } catch (error) {
    // Cut off from the others for too long, it lost its place in the queue.
    if (error.code !== 'lease-lost' && error.code !== 'timeout') throw error;
  }
}
