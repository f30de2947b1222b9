/** Runs beside the bridge: the name server, the kubelet's probes and the published ports. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';

const [A, NO_SUCH_NAME] = [1, 3];
const addresses = new Map();

function answer(query) {
  const labels = [];
  let at = 12;
  for (; query[at] > 0; at += query[at] + 1) {
    labels.push(query.toString('latin1', at + 1, at + 1 + query[at]));
  }
  const address = addresses.get(labels.join('.').toLowerCase());
  const hasRecord = address !== undefined && query.readUInt16BE(at + 1) === A;
  const head = [0x85, address ? 0x80 : 0x80 | NO_SUCH_NAME, 0, 1, 0, Number(hasRecord), 0, 0, 0, 0];
  // The question's name, its type and class, 30 s to live, and four bytes.
  const record = hasRecord ? [0xc0, 12, 0, A, 0, 1, 0, 0, 0, 30, 0, 4, ...address.split('.')] : [];
  return Buffer.from([...query.subarray(0, 2), ...head, ...query.subarray(12, at + 5), ...record]);
}

const server = createSocket('udp4', (query, from) =>
  server.send(answer(query), from.port, from.address),
);
await once(server.bind(53, process.argv[2]), 'listening');

const orders = {
  name: ({ name, address }) => void addresses.set(name, address),
  probe: ({ url }) =>
    fetch(url, { signal: AbortSignal.timeout(5000) }).then(
      ({ status }) => status,
      () => 0,
    ),
  async publish({ from, to }) {
    const forward = (socket) => pipeline(socket, connect(to), socket, () => {});
    await once(createServer(forward).listen(from), 'listening');
  },
};

process.on('disconnect', () => process.exit());
process.on('message', async (order) => process.send({ result: await orders[order.type](order) }));
process.send({});
