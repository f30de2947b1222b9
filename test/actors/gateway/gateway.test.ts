import { describe, expect, test } from 'vitest';
import { Applier } from '../../../actors/gateway/applier.ts';
import { Gateway, MAX_PENDING_BYTES } from '../../../actors/gateway/gateway.ts';
import { LINGER_MS } from '../../../actors/gateway/linger.ts';
import { PeerView } from '../../../actors/gateway/peer-view.ts';
import { InvariantError, invariant } from '../../../machines/invariant.ts';
import { ballotOf, NO_BALLOT } from '../../../machines/paxos/ballot.ts';
import { firstCheckpoint } from '../../../machines/paxos/durable.ts';
import { foundingMembership } from '../../../machines/paxos/membership.ts';
import { DEFAULT_LIMITS } from '../../../machines/state/kv/limits.ts';

const MINE = ballotOf(1, 0);
const THEIRS = ballotOf(2, 1);
const founders = foundingMembership(['a:1', 'b:1', 'c:1']);

/** Peer 0's gateway, in front of a register. The test plays the charts and the clock. */
function setUp() {
  const sent = [];
  let timers = [];
  let nowMs = 0;
  let register = 'empty';
  let index = 0;
  const setTimeout = (fire, delayMs) => {
    timers.push({ fire, atMs: nowMs + delayMs });
    return timers.at(-1);
  };
  const host = {
    identity: { id: 0, founders },
    tuning: { commitIntervalMs: 150 },
    router: { send: (to, _, message) => sent.push({ to, ...message }) },
    clock: {
      now: () => nowMs,
      setTimeout,
      clearTimeout(timer) {
        timers = timers.filter((other) => other !== timer);
      },
      defer: (fire) => setTimeout(fire, 0),
    },
    random: () => 0.5,
    logger: { info() {} },
  };
  const machine = {
    apply(command) {
      invariant(command !== 'impossible', 'it cannot happen');
      if (command === 'bad') throw new Error('no good');
      if (command === 'huge') return new ArrayBuffer(2 ** 52);
      register = command;
      return 'written';
    },
    query: () => register,
  };
  const view = new PeerView(host, () => ({}));
  const gateway = new Gateway(
    host,
    view,
    new Applier(machine, { get: () => undefined, atomically: (work) => work() }),
  );

  function pass(ms) {
    for (const endMs = nowMs + ms; nowMs <= endMs; nowMs++) {
      const due = timers.filter(({ atMs }) => atMs <= nowMs);
      timers = timers.filter(({ atMs }) => atMs > nowMs);
      for (const { fire } of due) fire();
    }
  }
  function tell(message) {
    view.receive(message);
    gateway.receive(message);
    pass(0);
  }
  const ask = (kind, body, forward) => {
    const answers = [];
    gateway.submit({
      kind,
      body,
      forward,
      done: (it) => answers.push(it.ok ? it.result : it.code),
    });
    return answers;
  };
  const lead = (leader, reachable = leader !== NO_BALLOT) =>
    tell({ type: 'leadership', role: leader === MINE ? 'leader' : 'follower', leader, reachable });
  return {
    gateway,
    timerCount: () => timers.length,
    sent,
    pass,
    tell,
    lead,
    write: (value, forward = false) => ask('command', value, forward),
    read: (forward = false) => ask('query', undefined, forward),
    apply: ({ value }) => tell({ type: 'apply', index: ++index, value }),
    pending: () => gateway.status().pendingRequests,
  };
}

function leading() {
  const peer = setUp();
  peer.lead(MINE);
  return peer;
}

describe('batching', () => {
  test('a lone request leaves at once, and those that arrive meanwhile share the next slot', () => {
    const { write, read, pass, sent, apply } = leading();
    write('a');
    pass(0);
    const later = [read(), write('b'), read()];
    pass(50);
    expect(sent).toHaveLength(1);
    apply(sent[0]);
    apply(sent[1]);
    expect(later).toEqual([['a'], ['written'], ['b']]);
    expect(sent).toHaveLength(2);
  });

  test.each([
    ['writes', (peer) => peer.write('a'), (peer, message) => peer.apply(message)],
    ['reads', (peer) => peer.read(), (peer, { id }) => peer.tell({ type: 'serve', id })],
  ])('the next batch of %s waits for the clients just answered, briefly', (_, ask, land) => {
    const peer = leading();
    const { pass, sent } = peer;
    const askFor = (clients) => {
      for (let client = 0; client < clients; client++) ask(peer);
      pass(0);
    };
    askFor(6);
    askFor(2);
    land(peer, sent[0]);
    expect(sent).toHaveLength(1);
    askFor(5);
    expect(sent).toHaveLength(2);

    askFor(1);
    land(peer, sent[1]);
    expect(sent).toHaveLength(2);
    pass(LINGER_MS + 1);
    expect(sent).toHaveLength(3);

    // Now there are two clients.
    askFor(1);
    land(peer, sent[2]);
    expect(sent).toHaveLength(4);
  });

  test('no batch waits for clients whose requests it could not hold', () => {
    const { write, pass, sent, apply } = leading();
    for (let client = 0; client < 4; client++) write('x'.repeat(80_000));
    pass(0);
    write('small');
    apply(sent[0]);
    expect(sent).toHaveLength(2);
  });

  test('nor does one wait when the requests would fill a batch exactly', () => {
    const { write, pass, sent, apply } = leading();
    // With its header, each takes 64 KiB.
    const quarter = 'x'.repeat(65_533);
    for (let client = 0; client < 3; client++) write(quarter);
    pass(0);
    write(quarter);
    apply(sent[0]);
    expect(sent.map(({ value }) => value.commands.length)).toEqual([3 * 65_536, 65_536]);
  });

  test('a command that throws fails alone, but a broken invariant stops the peer', () => {
    const { write, pass, sent, apply } = leading();
    const answers = [write('bad'), write('good')];
    pass(0);
    apply(sent[0]);
    expect(answers).toEqual([['rejected'], ['written']]);
    write('impossible');
    pass(0);
    expect(() => apply(sent[1])).toThrow(InvariantError);
  });

  test('a peer that is out of memory stops, since the others will not skip the command', () => {
    const { write, pass, sent, apply } = leading();
    const answer = write('huge');
    pass(0);
    expect(() => apply(sent[0])).toThrow(RangeError);
    expect(answer).toEqual([]);
  });

  test('a lost batch does not hold up the next for the whole timeout', () => {
    const { lead, write, pass, sent, apply } = setUp();
    lead(THEIRS);
    const lost = write('a', true);
    pass(0);
    const next = write('b', true);
    pass(700);
    apply(sent[1]);
    expect([lost, next]).toEqual([[], ['written']]);
    pass(5000);
    expect(lost).toEqual(['unknown']);
  });
});

describe('reads', () => {
  test('wait for a confirmation that names them', () => {
    const { read, pass, sent, tell } = leading();
    const answer = read();
    pass(0);
    expect(sent).toMatchObject([{ type: 'read', ballot: MINE }]);
    tell({ type: 'serve', id: sent[0].id + 1000 });
    expect(answer).toEqual([]);
    tell({ type: 'serve', id: sent[0].id });
    expect(answer).toEqual(['empty']);
  });

  test('do not see a later write that overtakes their confirmation', () => {
    const { read, write, pass, sent, apply } = leading();
    const answer = read();
    pass(0);
    write('later');
    pass(700);
    apply(sent.find(({ type }) => type === 'propose'));
    expect(answer).toEqual(['empty']);
  });
});

describe('after a change of leader', () => {
  test('a forwarded command is sent again only once it is certain to be void', () => {
    const { lead, write, pass, sent, apply } = leading();
    const answer = write('a', true);
    pass(0);
    lead(THEIRS);
    expect(sent[1]).toMatchObject({ to: 1, value: { commands: { length: 0 } } });
    expect(sent).toHaveLength(2);
    apply(sent[1]);
    apply(sent[2]);
    expect(answer).toEqual(['written']);
  });

  test('one that the new leader replays is not sent again', () => {
    const { lead, write, pass, sent, apply } = leading();
    const answer = write('a', true);
    pass(0);
    lead(THEIRS);
    apply(sent[0]);
    apply(sent[1]);
    expect(answer).toEqual(['written']);
    expect(sent).toHaveLength(2);
  });

  test('a proposed command is unknown, and only an unsent one is redirected', () => {
    const { lead, write, pass } = leading();
    const proposed = write('a');
    pass(0);
    const unsent = write('b');
    lead(THEIRS, false);
    pass(300);
    expect([proposed, unsent]).toEqual([['unknown'], ['not-leader']]);
  });
});

test('a command that a snapshot may hold is unknown, never void', () => {
  const { lead, write, pass, tell } = setUp();
  lead(THEIRS);
  const answer = write('a', true);
  pass(0);
  tell({ type: 'restored', checkpoint: firstCheckpoint(founders) });
  expect(answer).toEqual(['unknown']);
});

test('with no leader, requests are bounded and then all answered', () => {
  const { write, pass, pending } = setUp();
  expect(write(new Uint8Array(2 * DEFAULT_LIMITS.maxRequestBytes), true)).toEqual(['too-large']);
  const value = new Uint8Array(DEFAULT_LIMITS.maxRequestBytes);
  const answers = Array.from({ length: 50 }, () => write(value, true));
  expect(pending()).toBe(Math.floor(MAX_PENDING_BYTES / DEFAULT_LIMITS.maxRequestBytes));
  expect(answers.at(-1)).toEqual(['overloaded']);
  pass(5200);
  expect([answers[0], pending()]).toEqual([['no-leader'], 0]);
});

test('a read that gets no answer is sent again, and a write never is', () => {
  for (const [ask, isRepeated] of [
    ['read', true],
    ['write', false],
  ]) {
    const peer = leading();
    peer[ask]();
    peer.pass(250);
    expect(peer.sent).toEqual(Array(isRepeated ? 2 : 1).fill(peer.sent[0]));
  }
});

test('after a refusal nothing is sent until the next sweep', () => {
  const { write, pass, sent, tell } = leading();
  write('a', true);
  pass(0);
  tell({ type: 'refused', id: sent[0].id, reason: 'busy' });
  pass(50);
  expect(sent).toHaveLength(1);
  pass(60);
  expect(sent).toHaveLength(2);
});

test('while full batches are applied a batch waits its turn, unless it has been overtaken', () => {
  const { lead, write, pass, sent, apply } = setUp();
  lead(THEIRS);
  const overtaken = write('a', true);
  pass(700);
  write('x'.repeat(300_000), true);
  pass(3000);
  apply(sent[1]);
  const waiting = write('b', true);
  pass(3000);
  apply({ value: { ...sent[1].value, origin: 2 } });
  pass(3000);
  expect([overtaken, waiting]).toEqual([['unknown'], []]);
  pass(2500);
  expect(waiting).toEqual(['unknown']);
});

test('a hold sends nothing more, and is reported once the last batch has landed', () => {
  const { write, pass, sent, tell, apply } = leading();
  write('a');
  pass(0);
  tell({ type: 'hold', held: true });
  write('b');
  pass(700);
  const types = () => sent.map(({ type }) => type);
  expect(types()).toEqual(['propose']);
  apply(sent[0]);
  expect(types()).toEqual(['propose', 'landed']);
  tell({ type: 'hold', held: false });
  expect(types()).toEqual(['propose', 'landed', 'propose']);
});

test('closing answers every request, and nothing is sent afterwards', () => {
  const { gateway, write, lead, pass, sent } = leading();
  const proposed = write('a', true);
  pass(0);
  const unsent = write('b', true);
  gateway.close();
  expect([proposed, unsent, write('c')]).toEqual([['unknown'], ['stopping'], ['stopping']]);
  lead(THEIRS);
  pass(700);
  expect(sent).toHaveLength(1);
});

test("a leader shows no peer's progress from an earlier term", () => {
  const { gateway, tell, lead } = leading();
  tell({ type: 'progress', peers: [{ id: 1 }] });
  expect(gateway.status().peers).toHaveLength(1);
  lead(THEIRS);
  lead(MINE);
  expect(gateway.status().peers).toEqual([]);
});

test('a batch holds up the next for half a second', () => {
  const { write, pass, sent } = leading();
  write('a');
  pass(0);
  write('b');
  pass(450);
  expect(sent).toHaveLength(1);
  pass(200);
  expect(sent).toHaveLength(2);
});

test('the requests of one turn share one flush and one sweep', () => {
  const { write, timerCount } = leading();
  for (const value of 'abc') write(value);
  expect(timerCount()).toBe(2);
});
