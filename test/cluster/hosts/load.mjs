/** The test's agent inside the namespaces. Its arguments are a file to sync, and the peers' client addresses. */
import { open } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '../../../dist/runtime/index.js';
import { fetchStatus } from '../../../dist/runtime/protocols/http/client.js';
import { LineClient } from '../../../dist/runtime/protocols/line/client.js';

const WINDOW_MS = 100;
const PAUSE_MS = 10;
const [controlFile, ...endpoints] = process.argv.slice(2);
let writers;

/**
 * One line connection to each peer, of which only the leader's is served, and our own client. The
 * control syncs a file beside the peers', and so shows when the machine itself stood still.
 */
async function connectWriters() {
  const db = await connect(endpoints);
  const lines = await Promise.all(endpoints.map((endpoint) => LineClient.connect(endpoint)));
  const file = await open(controlFile, 'w');
  return {
    control: [
      () =>
        file
          .write('v', 0)
          .then(() => file.datasync())
          .then(() => true),
    ],
    line: lines.map((line) => async () => (await line.request('put line v\n')).length === 0),
    client: [() => db.put('client', 'v').then(Boolean, () => false)],
  };
}

async function windowsServed(puts, durationMs) {
  const startMs = performance.now();
  const served = new Set();
  const keepWriting = async (put) => {
    while (performance.now() - startMs < durationMs) {
      const isAccepted = await put();
      const elapsedMs = performance.now() - startMs;
      if (isAccepted && elapsedMs < durationMs) served.add(Math.floor(elapsedMs / WINDOW_MS));
      await sleep(PAUSE_MS);
    }
  };
  await Promise.all(puts.map(keepWriting));
  return served;
}

const ORDERS = {
  statuses: () => Promise.all(endpoints.map((endpoint) => fetchStatus(endpoint, 5000))),
  async write({ durationMs }) {
    writers ??= await connectWriters();
    const [control, line, client] = await Promise.all(
      [writers.control, writers.line, writers.client].map((puts) =>
        windowsServed(puts, durationMs),
      ),
    );
    const windows = durationMs / WINDOW_MS;
    const shareOf = (served) =>
      (windows - [...control].filter((at) => !served.has(at)).length) / windows;
    return { control: control.size / windows, line: shareOf(line), client: shareOf(client) };
  },
};

process.on('disconnect', () => process.exit());
process.on('message', (order) =>
  ORDERS[order.type](order).then(
    (result) => process.send({ result }),
    (error) => process.send({ error: error.message }),
  ),
);
