/** Durable actors on a real store, with the test for their clock and their leader. */
import { EffectDispatcher } from '../../../../actors/user-machine/dispatcher.ts';
import { runJob } from '../../../../actors/user-machine/runner.ts';
import { userValues } from '../../../../actors/user-machine/values.ts';
import { sign, TRUSTED } from '../../../../machines/state/auth/caller.ts';
import { durableActors } from '../../../../machines/state/durable/index.ts';
import { unpack } from '../../../../machines/state/durable/values.ts';
import { applyStamp } from '../../../../machines/state/time/stamp.ts';
import { readNotification } from '../../../../machines/state/user/notifications.ts';
import { firstTimer } from '../../../../machines/state/user/timers.ts';
import { openMachine } from '../user/harness.ts';

export const START_MS = 1.8e12;
export const turn = () => new Promise((resolve) => setImmediate(resolve));

export async function openActors(charts, options?) {
  const machine = durableActors(charts, options);
  const peer = await openMachine(machine);
  const { store, applier, layer } = peer;
  let nowMs = START_MS;
  const stamp = () => applyStamp(store, { earliestMs: nowMs, latestMs: nowMs, dateMs: nowMs });
  const lead = (command) => applier.apply(sign(command, TRUSTED));
  store.upgrade(2);
  stamp();
  const propose = (command, done) => queueMicrotask(() => done(lead(command).ok));
  const clock = {
    setTimeout: (run, ms) => ms < 1000 && queueMicrotask(run),
    clearTimeout() {},
    defer: queueMicrotask,
  };
  const runner = { start: (job, listener) => runJob(machine, job, listener) };
  const dispatcher = new EffectDispatcher({ era: 1, store, clock, propose }, layer, runner);
  async function settle() {
    for (let digest; digest !== store.digest; ) {
      digest = store.digest;
      dispatcher.advance();
      await turn();
    }
  }
  const [first] = Object.keys(charts);
  const call =
    (type, field) =>
    (value?, key = 'k', name = first) =>
      unpack(peer.submit({ type, name, key, [field]: value }));
  return {
    ...peer,
    settle,
    start: call('start', 'input'),
    send: call('send', 'event'),
    get: (key = 'k', name = first) => unpack(peer.read({ type: 'get', name, key }).snapshot),
    /** All that the instances have emitted, as a watcher would hear it. */
    emitted: () =>
      Array.from(
        { length: layer.usage(store).next },
        (_, at) => readNotification(store, at)[1],
      ).flatMap((body) => unpack(userValues.decode(body))?.emitted ?? []),
    failures: () => applier.query({ op: 'failures' }).result,
    async pass(durationMs, mostSlots = Infinity) {
      const endMs = nowMs + durationMs;
      for (let slots = 0; slots < mostSlots && firstTimer(store)?.dueMs <= endMs; slots++) {
        nowMs = Math.max(nowMs, firstTimer(store).dueMs);
        stamp();
        lead({ op: 'fireTimers' });
        await settle();
      }
      nowMs = endMs;
      stamp();
    },
  };
}
