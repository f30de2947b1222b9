import { expect, test } from 'vitest';
import { decode, encode } from '../../transport/codec.ts';
import {
  fragmentOf,
  isMark,
  Lane,
  MAX_MESSAGE_BYTES,
  Reassembler,
} from '../../transport/fragments.ts';
import { MalformedError } from '../../transport/malformed-error.ts';
import { Outbox } from '../../transport/outbox.ts';

const commands = Buffer.alloc(300_000, 7);
const value = { kind: 'batch', ballot: 1, origin: 0, id: 1, commands };
const accept = (index, ballot = 1) => ({ type: 'accept', from: 0, ballot, index, value });
const chosen = (lastCommitted) => ({ type: 'chosen', from: 0, ballot: 1, lastCommitted });
const commit = (last) => ({ ...chosen(last), type: 'commit', globalLastExecuted: 0 });

/** An outbox whose frames arrive at once. Its marks come back only in `drain`. */
function connect({ version = 2, roundTripMs = 0 } = {}) {
  const link = { nowMs: 0, roundTripMs, received: [], frames: [], reports: 0 };
  const fragments = new Reassembler();
  const unanswered = [];
  const outbox = new Outbox({
    version,
    roundTripMs,
    now: () => link.nowMs,
    defer: () => {},
    encode: (message) => [encode(message)],
    measured: () => link.reports++,
    write(frames, taken) {
      const payloads = frames.map((pieces) => Buffer.concat(pieces));
      link.frames.push(...payloads);
      for (const payload of payloads) {
        const whole = !isMark(payload) && fragments.push(payload);
        if (isMark(payload)) unanswered.push(() => outbox.acknowledge());
        if (!whole) continue;
        const { type, index, lastCommitted } = decode(whole);
        link.received.push(`${type} ${index ?? lastCommitted}`);
      }
      if (taken) unanswered.push(taken);
    },
  });
  const send = (...messages) => {
    for (const message of messages) outbox.send(message);
    outbox.flush();
  };
  const drain = () => {
    for (outbox.flush(); unanswered.length > 0; outbox.flush()) {
      link.nowMs += link.roundTripMs;
      for (const answer of unanswered.splice(0)) answer();
    }
  };
  const tick = (count) => {
    for (let n = 0; n < count; n++) {
      outbox.tick();
      drain();
    }
  };
  return { link, outbox, send, drain, tick };
}

test('a Commit goes first and speaks of no slot that it overtakes; a Chosen follows its slots', () => {
  const { link, send, drain } = connect();
  send(accept(5), accept(6), accept(7), commit(6), chosen(6), chosen(4));
  expect(link.received).toEqual(['commit 4', 'chosen 4']);
  drain();
  send(commit(7));
  expect(link.received.slice(2)).toEqual([
    'accept 5',
    'accept 6',
    'chosen 6',
    'accept 7',
    'commit 7',
  ]);
});

test('a copy is dropped until the first has arrived and had time to be answered', () => {
  const { link, outbox, send, drain, tick } = connect();
  send(accept(1));
  for (let n = 0; n < 10; n++) outbox.tick();
  send(accept(1));
  drain();
  send(accept(1));
  tick(3);
  expect(link.received).toEqual(['accept 1']);
  send(accept(1));
  drain();
  expect(link.received).toEqual(['accept 1', 'accept 1']);
});

test('a higher ballot drops the Accepts that have not begun to leave', () => {
  const { link, send, drain } = connect();
  send(accept(1), accept(2), accept(3, 2));
  drain();
  expect(link.received).toEqual(['accept 1', 'accept 3']);
});

test('a link of version 1 carries only whole messages', () => {
  const { link, send, tick } = connect({ version: 1 });
  send(accept(1), accept(2), accept(2), commit(2));
  tick(3);
  expect(link.received).toEqual(['accept 1', 'commit 1', 'accept 2']);
  expect(link.frames).toHaveLength(3);
});

test('the round trip follows the path, up and down, and ignores one stall', () => {
  const { link, outbox, tick } = connect({ roundTripMs: 5 });
  const after = (roundTripMs, ticks) => {
    link.roundTripMs = roundTripMs;
    tick(ticks);
    return outbox.roundTripMs;
  };
  expect([after(5, 8), after(900, 1), after(5, 1), after(500, 8), after(5, 1)]).toEqual([
    0, 0, 0, 500, 0,
  ]);
  expect(link.reports).toBe(2);
});

test('fragments and marks that make no sense are refused', () => {
  const part = (length, end) =>
    Buffer.concat(fragmentOf(Lane.log, [new Uint8Array(length)], 0, end));
  for (const frames of [
    [Uint8Array.of(Lane.log, 0)],
    [part(MAX_MESSAGE_BYTES + 1, 1)],
    [part(10, 6), part(10, 6)],
    [part(10, 6), part(11, 1)],
  ]) {
    const fragments = new Reassembler();
    expect(() => frames.map((frame) => fragments.push(frame))).toThrow(MalformedError);
  }
  expect(() => connect().outbox.acknowledge()).toThrow(MalformedError);
});
