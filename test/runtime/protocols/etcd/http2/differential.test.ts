/** Node's client asks the same of our server and of Node's, and both must see and say the same. */
import { once } from 'node:events';
import { connect, constants, createServer as createNodeServer } from 'node:http2';
import { createServer } from 'node:net';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { createBudget } from '../../../../../runtime/protocols/budget.ts';
import { Http2Connection } from '../../../../../runtime/protocols/etcd/http2/connection.ts';
import { OK, TRAILERS } from './harness.ts';

/** Each server answers with the headers that it was sent, and then echoes the body. */
const lineOf = (path, pairs) => Buffer.from(`${JSON.stringify([path, pairs])}\n`);

const ours = () =>
  createServer({ noDelay: true }, (socket) => {
    new Http2Connection(socket, {
      budget: createBudget(),
      failed: (error) => expect.unreachable(String(error)),
      open(stream, { path, fields }) {
        stream.respond(OK);
        stream.write([
          lineOf(
            path,
            fields.flatMap(({ name, value }) => [name, value]),
          ),
        ]);
        stream.body.read({
          push(chunk) {
            stream.body.pause();
            stream.write([chunk], () => stream.body.resume());
          },
          end: () => stream.end([], TRAILERS),
        });
      },
    });
  });

const nodes = () =>
  createNodeServer().on('stream', (stream, headers, _, raw) => {
    stream.respond({}, { waitForTrailers: true, sendDate: false });
    stream.write(lineOf(headers[':path'], raw.slice(8)));
    stream.pipe(stream).on('wantTrailers', () => stream.sendTrailers({ done: 'yes' }));
  });

async function askAll(server, options, requests) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const session = connect(`http://127.0.0.1:${server.address().port}`, options);
  const answers = await Promise.all(
    requests.map(async ({ path, headers, bytes }) => {
      const stream = session.request({ ':method': 'POST', ':path': `/${path}`, ...headers });
      const seen = [];
      for (const event of ['response', 'trailers'])
        stream.on(event, (got) => seen.push(Object.entries(got)));
      const body = Buffer.concat(await stream.end(Buffer.alloc(bytes, path || 'x')).toArray());
      return [seen, body.toString('latin1'), stream.rstCode ?? 0];
    }),
  );
  await new Promise((resolve) => session.close(resolve));
  return answers;
}

/** A run of short codes makes the client choose Huffman's code for a value, whatever else is in it. */
const coded = (text) => `${'e'.repeat(8 * text.length)}${text}e`;
const VISIBLE = Array.from({ length: 256 }, (_, byte) => String.fromCharCode(byte)).filter(
  (each) => each === '\t' || (each >= ' ' && each !== '\x7f'),
);
const STANDARD = Object.entries(constants)
  .filter(([key]) => key.startsWith('HTTP2_HEADER_'))
  .map(([, name]) => name)
  .filter(
    (name) => !/^(:|te$|host|content-length|upgrade$|http2|keep|transfer)|connection/.test(name),
  );

test.each([
  [1, {}],
  [2, { paddingStrategy: constants.PADDING_STRATEGY_MAX, settings: { headerTableSize: 0 } }],
  [3, { maxDeflateDynamicTableSize: 200, settings: { initialWindowSize: 3000 } }],
])('seed %i', async (seed, options) => {
  const value = fc
    .string({ unit: fc.constantFrom(...VISIBLE), maxLength: 60, size: 'max' })
    .map(coded);
  const request = fc.record({
    path: fc.stringMatching(/^[a-z]{0,3}$/),
    headers: fc.dictionary(
      fc.stringMatching(/^x-[a-c]{1,2}$/),
      fc.oneof(value, fc.constant('again')),
    ),
    bytes: fc.oneof(fc.nat(100), fc.nat(100_000)),
  });
  const requests = [
    { path: 'symbols', headers: { x: coded(VISIBLE.join('')) }, bytes: 0 },
    { path: 'names', headers: Object.fromEntries(STANDARD.map((name) => [name, 'x'])), bytes: 0 },
    ...fc.sample(request, { seed, numRuns: 15 }),
  ];
  const expected = await askAll(nodes(), options, requests);
  expect(expected[0][1]).toContain('symbols');
  expect(await askAll(ours(), options, requests)).toEqual(expected);
});
