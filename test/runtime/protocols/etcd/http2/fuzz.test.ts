import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  ConnectionError,
  FLAG,
  frameOf,
  resetFrame,
  SETTING,
  settingsFrame,
  windowUpdateFrame,
} from '../../../../../runtime/protocols/etcd/http2/frames.ts';
import { connect, data, headers, OK, POST, ping, TRAILERS } from './harness.ts';

const OPTIONS = {
  seed: Number(process.env.FUZZ_SEED ?? 1),
  numRuns: Number(process.env.FUZZ_RUNS ?? 100),
};
const size = fc.oneof(fc.nat(20), fc.nat(16_384), fc.nat(200_000));
const stepsOf = (kinds: string) =>
  fc.array(fc.record({ kind: fc.constantFrom(...kinds.split(' ')), pick: fc.nat(99), size }), {
    maxLength: 60,
    size: 'max',
  });

test('any bytes are served or refused, and leave nothing behind', async () => {
  const kinds = 'open open data data end reset window setting ping noise damage deaf listen turn';
  const outcomes = { failed: 0, lived: 0 };
  const property = fc.asyncProperty(stepsOf(kinds), async (steps) => {
    const serve = (request) => (request.stream.id % 3 ? request.answer(90_000) : request.read());
    const peer = await connect({ serve });
    let highest = 1;
    peer.socket.push(headers(1));
    for (const { kind, pick, size } of steps) {
      const id = 1 + 2 * (pick % ((highest + 1) / 2));
      if (kind === 'open' || kind === 'damage') highest += 2;
      const frame = {
        open: () => headers(highest, POST, pick & 1),
        data: () => data(id, size % 16_384, pick & 9),
        end: () => headers(id, { a: 'b' }, 1),
        reset: () => resetFrame(id, 8),
        window: () => windowUpdateFrame(pick % 3 ? id : 0, size + 1),
        setting: () => settingsFrame([[pick % 5, size]]),
        ping,
        noise: () =>
          frameOf(pick % 12, size & 255, pick % 2 ? id : 0, Buffer.alloc(size % 10, size >> 4)),
        damage: () => headers(highest).fill(size & 255, pick % 12, (pick % 12) + 1),
      }[kind]?.();
      if (frame)
        for (const part of [frame.subarray(0, pick), frame.subarray(pick)]) peer.socket.push(part);
      if (kind === 'deaf') peer.isDeaf = true;
      if (kind === 'listen') peer.listen();
      if (kind === 'turn') await peer.send();
      expect(peer.socket.writableLength).toBeLessThan(300 * 1024);
    }
    peer.listen();
    await peer.send();
    outcomes[peer.errors.length > 0 ? 'failed' : 'lived']++;
    // The zeros complete a frame whose length was damaged, and are then an error themselves.
    await peer.send(Buffer.alloc(17_000));
    expect(peer.errors).toEqual([expect.any(ConnectionError)]);
    expect(peer.socket.writableEnded).toBe(true);
    expect(peer.unread.usedBytes).toBe(0);
    for (const { releases } of peer.requests.values()) expect(releases).toBe(1);
    peer.socket.destroy();
  });
  await fc.assert(property, OPTIONS);
  expect(Math.min(outcomes.failed, outcomes.lived)).toBeGreaterThan(OPTIONS.numRuns / 20);
});

test('responses arrive whole and in order, and never beyond a window', async () => {
  const kinds = 'open write write write window window connection setting reset turn';
  const property = fc.asyncProperty(stepsOf(kinds), async (steps) => {
    const peer = await connect({ serve: ({ stream }) => stream.respond(OK) });
    const streams = [];
    const windows = { connection: 65_535, initial: 65_535 };
    async function exchange(...frames) {
      for (const { type, flags, id, payload } of await peer.exchange(...frames)) {
        const each = streams[(id - 1) / 2];
        if (type === 'headers' && flags & FLAG.endStream) each.hasEnded = true;
        if (type !== 'data') continue;
        each.got.push(payload);
        each.credit -= payload.length;
        windows.connection -= payload.length;
        const room = [windows.connection, windows.initial + each.credit, 16_384 - payload.length];
        expect(Math.min(...room)).toBeGreaterThanOrEqual(0);
        expect(each.isReset || each.hasEnded).toBeFalsy();
      }
    }
    for (const { kind, pick, size } of steps) {
      const each = streams[pick % streams.length];
      if (kind === 'open' || !each) {
        const id = 2 * streams.length + 1;
        streams.push({ id, credit: 0, sent: [], got: [], untaken: 0 });
        await exchange(headers(id, POST, FLAG.endStream));
      } else if (kind === 'write') {
        const pieces = [Buffer.alloc(pick % 3, pick), Buffer.alloc(size, `${pick}${size}`)];
        each.sent.push(...pieces);
        each.untaken++;
        peer.requests.get(each.id).stream.write(pieces, () => each.untaken--);
      } else if (kind === 'window') {
        each.credit += size + 1;
        await exchange(windowUpdateFrame(each.id, size + 1));
      } else if (kind === 'connection') {
        windows.connection += size + 1;
        await exchange(windowUpdateFrame(0, size + 1));
      } else if (kind === 'setting') {
        windows.initial = size;
        await exchange(settingsFrame([[SETTING.initialWindowSize, size]]));
      } else if (kind === 'reset' && pick < 30) {
        each.isReset = true;
        await exchange(resetFrame(each.id, 8));
      } else await exchange();
    }
    for (const { stream } of peer.requests.values()) stream.end([], TRAILERS);
    windows.connection += 2 ** 30;
    windows.initial = 2 ** 30;
    await exchange(
      windowUpdateFrame(0, 2 ** 30),
      settingsFrame([[SETTING.initialWindowSize, 2 ** 30]]),
    );
    for (const each of streams.filter(({ isReset }) => !isReset)) {
      expect(Buffer.concat(each.got).equals(Buffer.concat(each.sent))).toBe(true);
      expect(each).toMatchObject({ hasEnded: true, untaken: 0 });
    }
    peer.socket.destroy();
  });
  await fc.assert(property, { ...OPTIONS, numRuns: OPTIONS.numRuns / 4 });
});
