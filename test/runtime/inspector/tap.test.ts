import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { startAcceptor, startProposer, VOLATILE } from '../../../actors/consensus.ts';
import type { Host } from '../../../actors/host/role.ts';
import { Router } from '../../../actors/host/router.ts';
import { ballotOf } from '../../../machines/paxos/ballot.ts';
import { firstCheckpoint } from '../../../machines/paxos/durable.ts';
import { NOOP, type Value } from '../../../machines/paxos/instance.ts';
import { foundingMembership } from '../../../machines/paxos/membership.ts';
import { sign, TRUSTED } from '../../../machines/state/auth/caller.ts';
import { describeMessage, describeSlot } from '../../../runtime/inspector/tap/describe.ts';
import { MAX_TAKEN_PER_SECOND, Sampler } from '../../../runtime/inspector/tap/sampler.ts';
import { MAX_ROUTINE_STEPS, Tap } from '../../../runtime/inspector/tap/tap.ts';
import type { Step } from '../../../runtime/inspector/view/wire.ts';
import { encode } from '../../../transport/codec.ts';

const BALLOT = ballotOf(1, 1);
const membership = foundingMembership(['a:1', 'b:1', 'c:1']);

function batchOf(...commands: unknown[]): Value {
  const bytes = Buffer.concat(commands.map((command) => Buffer.from(encode(command))));
  return { kind: 'batch', ballot: BALLOT, origin: 1, id: 1, commands: bytes };
}

/** Peer 0's acceptor and proposer, whose timers never fire. */
function tapped() {
  const fail = (error: unknown) => expect.fail(`${error}`);
  const router = new Router(0, () => {}, fail);
  const clock = { now: () => 0, setTimeout() {}, clearTimeout() {} };
  const tuning = { commitIntervalMs: 150, trim: 'adaptive', maxLogBytes: 2 ** 30 };
  const host = { identity: { id: 0 }, router, clock, tuning, fail } as unknown as Host;
  const [acceptor, proposer] = [startAcceptor(host, VOLATILE), startProposer(host)];
  router.open();
  const checkpoint = firstCheckpoint(membership);
  router.send(0, 'acceptor', { type: 'restored', checkpoint });
  const inspect = vi.spyOn(acceptor.system, 'inspect');
  const tap = new Tap(host, [acceptor, proposer], true);
  onTestFinished(() => tap.close());
  let index = 0;
  const accept = (count: number, value = NOOP) => {
    for (let sent = 0; sent < count; sent++) {
      router.send(0, 'acceptor', {
        type: 'accept',
        from: 1,
        ballot: BALLOT,
        index: ++index,
        value,
      });
    }
  };
  return { tap, router, accept, inspect };
}

function ofType(steps: readonly Step[], type: string) {
  return steps.filter(({ event }) => event && 'type' in event && event.type === type);
}

test('a message is reported with its transitions, its slot and the reply', () => {
  const { tap, accept } = tapped();
  accept(1, batchOf({ op: 'put', key: 'x', value: Buffer.from('1') }));
  expect(tap.drain().steps).toMatchObject([
    {
      event: { kind: 'deliver', from: 1, to: 0, type: 'accept', fields: { ballot: '1.1' } },
      moves: [
        { state: { serving: 'syncing' }, fired: ['serving:accept:1', 'serving.synced:always:0'] },
      ],
      facts: { slots: [{ index: 1, text: 'put x=1' }] },
    },
    { event: { type: 'synced' }, moves: [{ state: { serving: 'synced' } }] },
    { event: { kind: 'send', to: 1, type: 'accepted' } },
  ]);
});

test('under load most Accepts are not inspected, and an election still is', () => {
  const { tap, router, accept, inspect } = tapped();
  accept(300);
  expect(tap.drain().steps.length).toBeLessThanOrEqual(MAX_ROUTINE_STEPS);
  tap.sampler.adapt();
  inspect.mockClear();

  accept(300);
  router.send(0, 'acceptor', { type: 'prepare', from: 2, ballot: ballotOf(2, 2), index: 601 });
  const ballot = ballotOf(3, 0);
  router.send(0, 'proposer', {
    type: 'elected',
    ballot,
    lastCommitted: 0,
    membership,
    instances: [],
  });
  const { steps, standing } = tap.drain();
  expect(ofType(steps, 'accept').map(({ facts }) => facts?.slots?.[0].index)).toEqual([384, 512]);
  expect(inspect.mock.calls.length).toBeLessThan(10);
  expect(ofType(steps, 'prepare')).toHaveLength(1);
  expect(ofType(steps, 'elected')[0].moves?.[0].fired).toContain('idle:elected:0');
  expect(standing.moves?.[0].context).toMatchObject({ promised: '2.2', lastIndex: 600 });
});

test('a closed tap sees nothing', () => {
  const { tap, accept, inspect } = tapped();
  tap.close();
  inspect.mockClear();
  accept(3);
  expect(inspect).not.toHaveBeenCalled();
  expect(tap.drain().steps).toEqual([]);
});

test('the sampler bounds a burst, and takes everything again once it is over', () => {
  const sampler = new Sampler();
  const taken = (first: number, count: number) =>
    Array.from({ length: count }, (_, at) => first + at).filter((it) =>
      sampler.takes('accept', it),
    );
  expect(taken(1, 5000)).toHaveLength(MAX_TAKEN_PER_SECOND);
  sampler.adapt();
  expect(sampler.isSampling).toBe(true);
  sampler.adapt();
  expect(taken(5001, 3)).toEqual([5001, 5002, 5003]);
  expect(sampler.isSampling).toBe(false);
});

describe('what is shown of a batch', () => {
  const put = { op: 'put', key: 'k', value: Buffer.from('secret') };
  const shown = (value: Value, showsValues: boolean) =>
    describeSlot({ index: 1, ballot: BALLOT, value }, showsValues).text;

  test.each([
    [[put], false, 'put k'],
    [[put], true, 'put k=secret'],
    [[{ op: 'envelope', session: 'secret', commands: [put] }], false, 'put k'],
    [[sign({ op: 'envelope', commands: [put] }, { user: 'secret' })], true, 'command'],
    [[sign({ op: 'envelope', commands: [put] }, TRUSTED)], false, 'put k'],
    [[{ op: 'txn', success: [put] }], true, 'txn'],
    [[{ op: 'secret', key: 'secret', password: 'secret' }, 'secret'], true, 'command, command'],
    [[{ ...put, key: 'a\x1b\n', token: 'secret' }], false, 'put a\ufffd\ufffd'],
    [[{ op: 'delete', key: 'k'.repeat(999) }], true, `delete ${'k'.repeat(40)}…`],
    [[put, put, put, put, put], false, 'put k, put k, put k, 2 more'],
  ])('case %#', (commands, showsValues, text) => {
    expect(shown(batchOf(...commands), showsValues)).toBe(text);
  });

  test.each([
    [{ type: 'start', name: 'seat', key: 'A', input: 'secret' }, 'start seat/A', " 'secret'"],
    [
      { type: 'send', name: 'seat', key: 'A', event: { type: 'hold', by: 1 } },
      'send hold to seat/A',
      ' { by: 1 }',
    ],
    [{ type: 'deposit\n', amount: 5 }, 'deposit\ufffd', ' { amount: 5 }'],
    ['secret', 'submit', " 'secret'"],
  ])("a machine's command %j", (command, name, values) => {
    const submit = { op: 'submit', body: new Uint8Array(encode(command)) };
    const text = (caller, showsValues: boolean, isOpen: boolean) => {
      const value = batchOf(sign({ op: 'envelope', commands: [submit] }, caller));
      return describeSlot({ index: 1, ballot: BALLOT, value }, showsValues, isOpen).text;
    };
    expect([text(undefined, false, true), text(TRUSTED, true, true)]).toEqual([
      name,
      name + values,
    ]);
    expect([text(TRUSTED, true, false), text({ user: 'a' }, true, true)]).toEqual([
      'command',
      'command',
    ]);
  });

  test('no other message gives away bytes or commands', () => {
    const instance = { index: 1, ballot: BALLOT, value: batchOf(put) };
    const described = [
      { type: 'chunk', from: 1, transfer: 1, sequence: 0, bytes: put.value, last: true } as const,
      { type: 'learn', from: 1, ballot: BALLOT, instances: [instance], more: false } as const,
      { type: 'execute', instance } as const,
    ].map((message) => describeMessage(message, true));
    expect(described).toEqual([
      { transfer: 1, sequence: 0, last: true },
      { ballot: '1.1', instances: '1', more: false },
      { index: 1 },
    ]);
  });
});
