/** The numbers are sections of RFC 9113. */
import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import {
  MAX_FRAMES_PER_TURN,
  MAX_STREAMS,
} from '../../../../../runtime/protocols/etcd/http2/connection.ts';
import {
  ERROR,
  FLAG,
  FRAME,
  frameOf,
  goAwayFrame,
  PREFACE,
  resetFrame,
  SETTING,
  settingsFrame,
  windowUpdateFrame,
} from '../../../../../runtime/protocols/etcd/http2/frames.ts';
import { STREAMS_PER_EARLY_WRITE } from '../../../../../runtime/protocols/etcd/http2/sender.ts';
import { attach, blockOf, connect, data, headers, OK, POST, ping, repeat } from './harness.ts';

const END = FLAG.endStream;
const MAX = 2 ** 31 - 1;
const CANCEL = 8;
const zeros = (count) => Buffer.alloc(count);
const setting = (name, value) => settingsFrame([[SETTING[name], value]]);
const unfinished = (id) => frameOf(FRAME.headers, 0, id, blockOf(POST));
const answering = (bytes) => ({ serve: (request) => request.answer(bytes) });
const WIDE = [[SETTING.initialWindowSize, 2 ** 30]];

test('3.4: each side starts with its settings', async () => {
  const greeting = ['settings', `window 0 +${4 * 2 ** 20 - 65_535}`];
  expect(await attach().send(PREFACE, settingsFrame())).toEqual([...greeting, 'settings ack']);
  for (const start of [
    [Buffer.from('GET /')],
    [PREFACE, ping()],
    [PREFACE, frameOf(FRAME.settings, FLAG.ack)],
  ]) {
    expect(await attach().send(...start)).toEqual([...greeting, 'goAway 0 code 1']);
  }
});

test.each(
  [
    ['4.2: a frame that is too long', 'frameSize', data(3, 16_385).subarray(0, 9)],
    ['4.3: headers that cannot be decoded', 'compression', frameOf(FRAME.headers, 4, 5, [0x80])],
    ['4.3: another frame within a block', 'protocol', unfinished(5), ping()],
    ['4.3: another block within a block', 'protocol', unfinished(5), headers(5)],
    ['5.1: data on an idle stream', 'protocol', data(5, 1)],
    ['5.1: a window for an idle stream', 'protocol', windowUpdateFrame(2, 1)],
    ['5.1.1: an even stream', 'protocol', headers(4)],
    ['5.1.1: a stream out of order', 'protocol', headers(1)],
    ['5.5: an unknown frame within a block', 'protocol', unfinished(5), frameOf(99, 0, 5)],
    ['6.1: data on no stream', 'protocol', data(0, 1)],
    ['6.1: too much padding', 'protocol', frameOf(FRAME.data, FLAG.padded, 3, [2, 0])],
    ['6.1: no room for the length of padding', 'frameSize', frameOf(FRAME.data, FLAG.padded, 3)],
    ['6.2: headers on no stream', 'protocol', headers(0)],
    ['6.2: no room for priority', 'frameSize', frameOf(FRAME.headers, 0x24, 5, zeros(4))],
    ['6.2: padding over priority', 'protocol', frameOf(FRAME.headers, 0x2c, 5, [1, ...zeros(5)])],
    ['6.3: priority of no stream', 'protocol', frameOf(FRAME.priority, 0, 0, zeros(5))],
    ['6.3: short priority', 'frameSize', frameOf(FRAME.priority, 0, 3, zeros(4))],
    ['6.4: a reset of no stream', 'protocol', resetFrame(0, CANCEL)],
    ['6.4: a short reset', 'frameSize', frameOf(FRAME.reset, 0, 3, zeros(3))],
    ['6.5: settings on a stream', 'protocol', frameOf(FRAME.settings, 0, 3)],
    ['6.5: part of a setting', 'frameSize', frameOf(FRAME.settings, 0, 0, zeros(5))],
    ['6.5: an acknowledgement with settings', 'frameSize', frameOf(FRAME.settings, 1, 0, zeros(6))],
    ['6.5.2: push neither on nor off', 'protocol', setting('enablePush', 2)],
    ['6.5.2: too wide an initial window', 'flowControl', setting('initialWindowSize', MAX + 1)],
    ['6.5.2: too small a frame size', 'protocol', setting('maxFrameSize', 16_383)],
    ['6.5.2: too large a frame size', 'protocol', setting('maxFrameSize', 2 ** 24)],
    ['6.7: a ping on a stream', 'protocol', frameOf(FRAME.ping, 0, 3, zeros(8))],
    ['6.7: a short ping', 'frameSize', frameOf(FRAME.ping, 0, 0, zeros(7))],
    ['6.8: GOAWAY on a stream', 'protocol', frameOf(FRAME.goAway, 0, 3, zeros(8))],
    ['6.8: a short GOAWAY', 'frameSize', frameOf(FRAME.goAway, 0, 0, zeros(7))],
    ['6.9: a short window update', 'frameSize', frameOf(FRAME.windowUpdate, 0, 3, zeros(3))],
    ['6.9: an update of 0', 'protocol', windowUpdateFrame(0, 0)],
    ['6.9.1: too wide a window', 'flowControl', windowUpdateFrame(0, MAX - 65_534)],
    [
      '6.9.2: a setting that makes one too wide',
      'flowControl',
      windowUpdateFrame(3, 1),
      setting('initialWindowSize', MAX),
    ],
    ['6.10: a continuation of nothing', 'protocol', frameOf(FRAME.continuation, 4, 3)],
    [
      '6.10: a continuation of another stream',
      'protocol',
      unfinished(5),
      frameOf(FRAME.continuation, 4, 3),
    ],
    ['8.4: a push', 'protocol', frameOf(FRAME.pushPromise, 4, 3, zeros(4))],
    [
      '10.5: endless empty continuations',
      'enhanceYourCalm',
      unfinished(5),
      ...repeat(8000, () => frameOf(FRAME.continuation, 0, 5)),
    ],
    [
      '10.5.1: endless headers',
      'enhanceYourCalm',
      unfinished(5),
      ...repeat(4, () => frameOf(FRAME.continuation, 0, 5, zeros(16_384))),
    ],
  ].map(([name, code, ...frames]) => [name, code, frames]),
)('%s ends the connection', async (_, code, frames) => {
  const peer = await connect();
  expect((await peer.send(headers(3), ...frames)).at(-1)).toBe(`goAway 3 code ${ERROR[code]}`);
  expect(peer.socket.writableEnded).toBe(true);
  expect(peer.requests.get(3).releases).toBe(1);
  expect(await peer.send(headers(7), ping())).toEqual([]);
});

const withField = (name, value) => headers(1, [...Object.entries(POST), [name, value]]);
const without = (name) =>
  headers(
    1,
    Object.entries(POST).filter(([each]) => each !== name),
  );

test.each(
  [
    ['5.1: data after the end', 'streamClosed', headers(1, POST, END), data(1, 1)],
    ['5.1: headers after the end', 'streamClosed', headers(1, POST, END), headers(1, { a: 'b' })],
    ['6.9: an update of 0', 'protocol', headers(1), windowUpdateFrame(1, 0)],
    ['6.9.1: too wide a window', 'flowControl', headers(1), windowUpdateFrame(1, MAX - 65_534)],
    [
      '6.9.1: data beyond the window',
      'flowControl',
      headers(1),
      ...repeat(4, () => data(1, 16_384)),
    ],
    ['8.1: trailers that do not end', 'protocol', headers(1), headers(1, { a: 'b' })],
    ['8.1: a pseudo-header in trailers', 'protocol', headers(1), headers(1, { ':path': '/' }, END)],
    ['8.1.1: too much content', 'protocol', withField('content-length', '1'), data(1, 2)],
    ['8.1.1: too little content', 'protocol', withField('content-length', '3'), data(1, 2, END)],
    ['8.1.1: a length that is no number', 'protocol', withField('content-length', '-1')],
    ...['Upper', 'a b', 'a:b', '', '\x7f', '\xe9'].map((name) => [
      `8.2.1: the name ${JSON.stringify(name)}`,
      'protocol',
      withField(name, 'x'),
    ]),
    ...['a\0b', 'a\rb', 'a\nb'].map((value) => [
      `8.2.1: the value ${JSON.stringify(value)}`,
      'protocol',
      withField('x', value),
    ]),
    ['8.2.2: a header of HTTP/1.1', 'protocol', withField('connection', 'close')],
    ['8.2.2: TE other than trailers', 'protocol', withField('te', 'gzip')],
    ["8.3: a response's pseudo-header", 'protocol', withField(':status', '200')],
    ['8.3: a pseudo-header twice', 'protocol', withField(':path', '/')],
    ['8.3: a pseudo-header that is late', 'protocol', headers(1, { a: 'b', ...POST })],
    ['8.3.1: an empty path', 'protocol', headers(1, { ...POST, ':path': '' })],
    ...Object.keys(POST).map((name) => [`8.3.1: no ${name}`, 'protocol', without(name)]),
    ['8.5: CONNECT with a path', 'protocol', headers(1, { ...POST, ':method': 'CONNECT' })],
  ].map(([name, code, ...frames]) => [name, code, frames]),
)('%s ends only its stream', async (_, code, frames) => {
  const peer = await connect({ serve() {} });
  expect(await peer.send(...frames)).toEqual([`reset 1 code ${ERROR[code]}`]);
  // These may have been sent before the reset arrived.
  const late = [
    data(1, 5),
    windowUpdateFrame(1, 1),
    headers(1, { a: 'b' }, END),
    resetFrame(1, CANCEL),
  ];
  expect(await peer.send(...late, headers(3), ping())).toEqual(['ping ack']);
  expect(peer.requests.get(3).releases).toBe(0);
});

test('4.1, 5.5, 6.1 to 6.3, 6.10: a request is the same however it is dressed and cut', async () => {
  const block = blockOf({ ...POST, ':authority': 'http://a/b', spaced: 'x ', kept: 'y' });
  const bytes = Buffer.concat([
    PREFACE,
    settingsFrame([[0x7777, 1]]),
    frameOf(FRAME.priority, 0, 9, zeros(5)),
    frameOf(99, 0xff, 0, zeros(3)),
    frameOf(FRAME.headers, FLAG.padded | FLAG.priority, 1, [
      2,
      ...zeros(5),
      ...block.subarray(0, 7),
      0,
      0,
    ]),
    frameOf(FRAME.continuation, FLAG.padded | END, 1),
    frameOf(FRAME.continuation, FLAG.endHeaders, 1, block.subarray(7)),
    frameOf(FRAME.data, FLAG.padded | 0x40, 1 | (1 << 31), [3, 97, 98, 0, 0, 0]),
    data(1, ''),
    goAwayFrame(0, 0),
    data(1, 'c'),
    headers(1, { a: 'b' }, END),
  ]);
  for (const size of [1, 2, 5, 9, 10, 23, bytes.length]) {
    const peer = attach();
    for (let at = 0; at < bytes.length; at += size) peer.socket.push(bytes.subarray(at, at + size));
    expect((await peer.send()).slice(2)).toEqual(['settings ack']);
    const head = { method: 'POST', path: '/', fields: [{ name: 'kept', value: 'y' }] };
    expect(peer.requests.get(1)).toMatchObject({ head, text: 'abc', hasEnded: true });
  }
});

test('4.3.1: a new size of table is confirmed once, and a refused block still fills ours', async () => {
  const peer = await connect(answering(0), [[SETTING.headerTableSize, 0]]);
  const kept = [0x40, 1, 97, 1, 98];
  const frames = await peer.exchange(
    frameOf(FRAME.headers, 5, 1, kept),
    frameOf(FRAME.headers, 5, 3, [...blockOf(POST), 0x80 + 62]),
    headers(5, POST, END),
  );
  expect(peer.requests.get(3).head.fields).toMatchObject([{ name: 'a', value: 'b' }]);
  const heads = frames.filter(({ flags }) => flags === FLAG.endHeaders);
  expect(heads.map(({ payload }) => [...payload])).toEqual([[0x20, ...OK], [...OK]]);
});

test('5.1.2: a stream over the limit is refused, until another has closed', async () => {
  const peer = await connect();
  const over = 2 * MAX_STREAMS + 1;
  expect(await peer.send(...repeat(MAX_STREAMS + 1, headers))).toEqual([`reset ${over} code 7`]);
  expect(await peer.send(resetFrame(1, CANCEL), headers(over + 2))).toEqual([]);
  expect(peer.requests.size).toBe(MAX_STREAMS + 1);
});

test('6.4: a reset of a stream that never began is let pass', async () => {
  const peer = await connect();
  expect(await peer.send(resetFrame(3, CANCEL), headers(1), ping())).toEqual(['ping ack']);
  expect(peer.requests.get(1).releases).toBe(0);
});

test('6.7: a ping is echoed, and an answer to one is not', async () => {
  const frames = await (await connect()).exchange(
    frameOf(FRAME.ping, FLAG.ack, 0, zeros(8)),
    ping(),
  );
  expect(frames).toEqual([{ type: 'ping', flags: 1, id: 0, payload: Buffer.from('12345678') }]);
});

test('6.8: a draining connection finishes its streams, ignores new ones, and closes', async () => {
  const peer = await connect();
  await peer.send(headers(1));
  peer.connection.drain();
  expect(await peer.send(headers(3), data(3, 1), data(1, 'a', END))).toEqual(['goAway 1 code 0']);
  expect([...peer.requests.keys()]).toEqual([1]);
  expect(peer.socket.writableEnded).toBe(false);
  peer.requests.get(1).answer(5);
  expect(await peer.send()).toEqual(['headers 1', 'data 1 5', 'headers 1 end']);
  expect(peer.socket.writableEnded).toBe(true);
});

describe('6.9: flow control', () => {
  test("a response keeps to its stream's window, which a setting can take below 0", async () => {
    const peer = await connect(answering(100), [[SETTING.initialWindowSize, 0]]);
    expect(await peer.send(headers(1, POST, END))).toEqual(['headers 1']);
    expect(await peer.send(setting('initialWindowSize', 30))).toEqual([
      'settings ack',
      'data 1 30',
    ]);
    expect(await peer.send(setting('initialWindowSize', 10), windowUpdateFrame(1, 20))).toEqual([
      'settings ack',
    ]);
    expect(await peer.send(windowUpdateFrame(1, 1))).toEqual(['data 1 1']);
    expect(await peer.send(windowUpdateFrame(1, 69))).toEqual(['data 1 69', 'headers 1 end']);
    expect(peer.requests.get(1).releases).toBe(1);
  });

  test("streams share the connection's window in turns, and headers need none", async () => {
    const peer = await connect({}, WIDE);
    await peer.send(...repeat(3, (id) => headers(id, POST, END)));
    for (const id of [1, 3]) peer.requests.get(id).answer(40_000);
    expect((await peer.send()).slice(2)).toEqual([
      'data 1 16384',
      'data 3 16384',
      'data 1 16384',
      'data 3 16383',
    ]);
    peer.requests.get(5).answer();
    expect(await peer.send()).toEqual(['headers 5', 'headers 5 end']);
    expect(await peer.send(resetFrame(1, CANCEL), windowUpdateFrame(0, 99_999))).toEqual([
      'data 3 7233',
      'headers 3 end',
    ]);
  });

  test('a paused stream is given no more window, and holds up no other', async () => {
    const peer = await connect();
    await peer.send(headers(1), headers(3));
    const paused = peer.requests.get(1);
    paused.stream.body.pause();
    expect(await peer.send(...repeat(3, () => data(1, 16_000)))).toEqual([]);
    const updates = await peer.send(...repeat(64, () => data(3, 16_384)));
    expect(new Set(updates)).toEqual(new Set(['window 3 +32768', 'window 0 +1063808']));
    expect(paused.text).toBe('');
    paused.stream.body.resume();
    expect(await peer.send()).toEqual(['window 1 +48000']);
    paused.stream.body.expect(100_000);
    expect(await peer.send(data(1, 'z', END))).toEqual(['window 1 +34465']);
    expect(paused).toMatchObject({ text: `${'\0'.repeat(48_000)}z`, hasEnded: true });
  });

  test("padding counts, and so does a closed stream's data", async () => {
    const peer = await connect();
    const padding = frameOf(FRAME.data, FLAG.padded, 1, [255, ...zeros(255)]);
    expect(await peer.send(headers(1), ...repeat(128, () => padding))).toEqual(['window 1 +32768']);
    expect(await peer.send(resetFrame(1, CANCEL), ...repeat(62, () => data(1, 16_384)))).toEqual([
      `window 0 +${2 ** 20}`,
    ]);
  });
});

test('8.1: a client that is still sending is stopped once it has been answered', async () => {
  const peer = await connect(answering(1));
  expect(await peer.send(headers(1))).toEqual([
    'headers 1',
    'data 1 1',
    'headers 1 end',
    'reset 1 code 0',
  ]);
});

describe('10.5: floods', () => {
  test('any number of streams may be cancelled, though only so many in a turn', async () => {
    const peer = await connect();
    const cancelled = repeat(5000, (id) => Buffer.concat([headers(id), resetFrame(id, CANCEL)]));
    peer.socket.push(Buffer.concat(cancelled));
    await null;
    expect(peer.requests.size).toBeLessThanOrEqual(MAX_FRAMES_PER_TURN / 2);
    expect(await peer.send(ping())).toEqual(['ping ack']);
    expect([...peer.requests.values()].filter(({ releases }) => releases === 1)).toHaveLength(5000);
  });

  test.each([
    ['pings', ping],
    ['settings', () => settingsFrame()],
    ['malformed requests', (id) => frameOf(FRAME.headers, 4, id)],
  ])('a client that sends %s and does not read is not read, until it does', async (_, make) => {
    const peer = await connect();
    peer.isDeaf = true;
    for (const frame of repeat(8000, make)) peer.socket.push(frame);
    for (let round = 0; round < 5; round++) await peer.send();
    expect(peer.socket.readableLength).toBeGreaterThan(20_000);
    peer.listen();
    expect(await peer.send()).toHaveLength(8000);
  });

  test('many responses cost few writes, and tiny windows one', async () => {
    const peer = await connect(answering(1000), [[SETTING.initialWindowSize, 0]]);
    const { writes } = peer;
    expect(await peer.send(...repeat(100, (id) => headers(id, POST, END)))).toHaveLength(100);
    expect(await peer.send(...repeat(500, () => windowUpdateFrame(1, 1)))).toEqual(['data 1 500']);
    expect(peer.writes - writes).toBe(Math.ceil(100 / STREAMS_PER_EARLY_WRITE) + 1);
  });

  test('answers leave early and whole, even if the end of one leads to others elsewhere', async () => {
    const [first, second] = [await connect(), await connect()];
    const opening = repeat(40, (id) => headers(id, POST, END));
    for (const peer of [first, second]) await peer.send(...opening);
    const answerAll = ({ requests }) => {
      for (const request of requests.values()) request.answer(100);
    };
    first.requests.get(3).stream.user = { release: () => answerAll(second) };
    const { writes } = first;
    answerAll(first);
    expect(first.writes - writes).toBe(2);
    for (const peer of [first, second]) {
      const bodies = (await peer.exchange()).filter(({ type }) => type === 'data');
      expect(bodies.map(({ payload }) => payload)).toEqual(
        repeat(40, (id) => Buffer.alloc(100, id)),
      );
    }
  });

  test('a stream whose window update sets off the write that ends it, ends once', async () => {
    const peer = await connect(answering(10));
    const opening = repeat(STREAMS_PER_EARLY_WRITE, (id) => headers(id, POST, END));
    const frames = await peer.send(...opening, windowUpdateFrame(1, 1));
    expect(frames.filter((frame) => frame.split(' ')[1] === '1')).toEqual([
      'headers 1',
      'data 1 10',
      'headers 1 end',
    ]);
  });

  test('headers that expand beyond the limit get 431, and the table stays in step', async () => {
    const peer = await connect();
    const long = [0x40, 1, 97, 127, 0x81, 0x1e, ...Buffer.alloc(3968, 'v')];
    const bomb = frameOf(FRAME.headers, 5, 1, [
      ...blockOf(POST),
      ...long,
      ...Buffer.alloc(12_000, 0xbe),
    ]);
    const [{ payload }] = await peer.exchange(
      bomb,
      frameOf(FRAME.headers, 5, 3, [...blockOf(POST), 0xbe]),
    );
    expect(payload.toString('latin1')).toMatch(/431$/);
    expect([...peer.requests.keys()]).toEqual([3]);
    expect(peer.requests.get(3).head.fields[0].value).toHaveLength(3968);
  });

  test('a write that is not taken is counted, stays as it was, and ends when memory is spent', async () => {
    const slow = await connect({ ...answering(2 ** 20), patienceMs: 1 }, WIDE);
    const other = await connect(answering(2 ** 20), WIDE);
    const ask = (id) => [windowUpdateFrame(0, 2 ** 20), headers(id, POST, END)];
    slow.isDeaf = true;
    await slow.send(...ask(1));
    expect(slow.socket.writableLength).toBeLessThan(300 * 1024);
    expect(slow.unread.usedBytes).toBeGreaterThanOrEqual(slow.socket.writableLength);
    await other.send(...ask(3));
    slow.listen();
    const pieces = (await slow.exchange()).filter(({ type }) => type === 'data');
    expect(
      Buffer.concat(pieces.map(({ payload }) => payload)).equals(Buffer.alloc(2 ** 20, 1)),
    ).toBe(true);
    expect(slow.unread.usedBytes).toBe(0);

    slow.isDeaf = true;
    await slow.send(...ask(3));
    slow.unread.take(2 ** 20);
    await once(slow.socket, 'close');
    expect(slow.unread.usedBytes).toBe(2 ** 20);
    expect(slow.requests.get(3).releases).toBe(1);
  });
});
