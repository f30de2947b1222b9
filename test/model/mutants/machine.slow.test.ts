/** For each guarantee to a user's machine, a bug that breaks it, which the simulator's seeds must find. */
import { expect, test } from 'vitest';
import { importMutant } from '../../../runtime/explorer/bugs/mutate.ts';
import { CLOCK_FAULTS, FAULTS } from '../../../runtime/simulator/faults.ts';

const MAX_SEEDS = 30;
const CLOCK = 'actors/time/agreed-clock.ts';
const FIRING = 'actors/user-machine/timers.ts';
const DISPATCHER = 'actors/user-machine/dispatcher.ts';
const TASK = 'actors/user-machine/task.ts';
const HUB = 'actors/user-machine/notifications.ts';
const DELIVERY = 'machines/state/user/delivery.ts';
const ROLLOUT = 'machines/state/user/rollout.ts';
const INSTANCES = 'machines/state/durable/instances.ts';
const EVENTS = 'events between instances arrive once, in order';
const NOTIFICATIONS = 'notifications come once, in order';

/** Those that name no fault need none, and run on a lone peer unless they deploy a version. */
const BUGS = [
  {
    bug: 'a timer that stays after it has fired',
    file: DELIVERY,
    find: 'removeTimer(counted, id)',
    replace: "counted.rows.get('mt' + id).subarray(12)",
    breaks: 'a timer fires once',
  },
  {
    bug: 'a follower that stamps no time',
    file: 'actors/time/stamper.ts',
    find: 'if (!stamp) return request;',
    replace: 'if (stamp?.dateMs === undefined) return request;',
    faults: [],
    breaks: 'no timer fires early',
  },
  {
    bug: 'a leader that goes by its wall clock',
    file: CLOCK,
    find: 'this.#correctDate();',
    replace: 'this.#steady.lowMs = ownMs - this.#dateOffsetMs;',
    faults: ['clock step'],
    breaks: 'no timer fires early',
  },
  {
    bug: 'a leader that oversleeps',
    file: FIRING,
    find: '?.dueMs ?? Infinity;',
    replace: '?.dueMs + 300 || Infinity;',
    breaks: 'a timer fires promptly',
  },
  {
    bug: 'a leader that never wakes',
    file: FIRING,
    find: 'dueMs !== this.#awaitedMs && dueMs < Infinity',
    replace: '(this.#state = dueMs < Infinity ? "closed" : "idle") === ""',
    breaks: 'every timer fires',
  },
  {
    bug: 'a leader that writes whenever it wakes',
    file: FIRING,
    find: 'this.advance();',
    replace: 'this.#fire();',
    breaks: 'an idle cluster writes nothing',
  },
  {
    bug: 'a date that never goes back',
    file: CLOCK,
    find: 'if (isAhead)',
    replace: 'if (false)',
    faults: ['clock step'],
    breaks: 'the date follows the clocks',
  },
  {
    bug: 'a new leader that passes over the effects that it finds',
    file: DISPATCHER,
    find: 'if (cancels !== this.#cancels)',
    replace: 'this.#lastRead ||= serial; if (cancels !== this.#cancels)',
    faults: ['crash'],
    breaks: 'every effect runs to its end',
  },
  {
    bug: 'a key that changes with the leader',
    file: TASK,
    find: 'startedMs.toString(36)',
    replace: 'this.#owner.era',
    faults: ['crash'],
    breaks: 'an effect has one key, its own',
  },
  {
    bug: 'followers that run effects',
    file: CLOCK,
    find: 'this.#term.isInStep && this.#leads ? this.#term.era',
    replace: 'this.#term.isInStep ? this.#term.era',
    faults: [],
    breaks: 'only a leader runs an effect, once at a time',
  },
  {
    bug: 'a cancellation that aborts nothing',
    file: DISPATCHER,
    find: 'if (cancels !== this.#cancels)',
    replace: 'if (false)',
    breaks: 'a cancelled effect is aborted',
  },
  {
    bug: 'a promise that outlives its state',
    file: INSTANCES,
    find: 'store.cancelEffect(',
    replace: 'void (',
    breaks: 'an invoked actor ends with its state',
  },
  {
    bug: 'a deposed leader that aborts nothing',
    file: DISPATCHER,
    find: "task.abandon('its peer no longer leads');",
    replace: ';',
    faults: ['handover'],
    breaks: "a deposed peer's effects are aborted",
  },
  {
    bug: 'an effect that stays after its result',
    file: DELIVERY,
    find: 'removeEffect(counted, id)',
    replace: 'undefined',
    breaks: 'an effect has one result',
  },
  {
    bug: 'a result that counts for the next effect with its id',
    file: DELIVERY,
    find: 'const { id, serial, era, sent, messages, end, after } = command;',
    replace: `const { id, era, sent, end, after } = command;
      const serial = progressOf(store, codec, id)?.serial ?? 0;
      const messages = serial === command.serial ? command.messages : [];`,
    breaks: 'a late result is ignored',
  },
  {
    bug: "a new leader's messages that are taken for repeats",
    file: DELIVERY,
    find: 'progress.era === era && ',
    replace: '',
    faults: ['crash'],
    breaks: "an effect's messages come once, in order",
  },
  {
    bug: 'one effect too many',
    file: DISPATCHER,
    find: 'lane.running < ',
    replace: 'lane.running <= ',
    breaks: 'concurrency is bounded',
  },
  {
    bug: 'a series that does not wait',
    file: DISPATCHER,
    find: 'if (series.first !== task) return;',
    replace: '',
    breaks: 'a series keeps its order',
  },
  {
    bug: 'an event that overtakes another',
    file: INSTANCES,
    find: ', 0, post)',
    replace: ', post.event.n % 2 ? 0 : 1, post)',
    breaks: EVENTS,
  },
  {
    bug: 'an event that is lost',
    file: INSTANCES,
    find: 'of posts.entries())',
    replace: 'of posts.slice(0, 0).entries())',
    breaks: EVENTS,
  },
  {
    bug: 'an event that is sent twice',
    file: INSTANCES,
    find: 'of posts.entries())',
    replace: 'of [...posts, ...posts].entries())',
    breaks: EVENTS,
  },
  {
    bug: 'a follower that resumes one early',
    file: HUB,
    find: 'next: from,',
    replace: 'next: Math.max(0, from - 1),',
    breaks: NOTIFICATIONS,
  },
  {
    bug: 'a follower that is woken one late',
    file: HUB,
    find: 'Math.max(cursor.next, position)',
    replace: 'Math.max(cursor.next, position + 1)',
    breaks: NOTIFICATIONS,
  },
  {
    bug: 'a switch that waits for only two members',
    file: ROLLOUT,
    find: 'others.every((id) => id === first) ? first : undefined',
    replace: '[first, ...others].filter(Boolean)[1]',
    more: { find: '!members.every((peer) => confirmed.includes(peer))', replace: 'false' },
    isDeployed: true,
    breaks: 'a switch waits for every member',
  },
  {
    bug: 'a peer that runs its newest version at once',
    file: 'machines/state/user/layer.ts',
    find: 'return this.#inForce.version;',
    replace: 'return this.versions[0];',
    isDeployed: true,
    breaks: 'all switch at one slot',
  },
  {
    bug: 'a migration that begins again',
    file: ROLLOUT,
    find: 'cursor: codec.decode(cursor),',
    replace: 'cursor: undefined,',
    isDeployed: true,
    breaks: 'a migration runs once',
  },
  {
    bug: 'a migration that stops after its first step',
    file: ROLLOUT,
    find: 'remaining(from, reply, switching.codec)',
    replace: 'undefined',
    isDeployed: true,
    breaks: 'the version switches',
  },
  {
    bug: 'a switch that forgets which version started an effect',
    file: ROLLOUT,
    find: '{ id: agreed, code, lastSerial }',
    replace: '{ id: agreed, code, lastSerial: 0 }',
    isDeployed: true,
    faults: ['crash'],
    breaks: 'an effect keeps its version',
  },
];

test.each(BUGS)('the simulator catches $bug', async (bug) => {
  const { file, more, faults, isDeployed = false, breaks } = bug;
  const patches = more ? [bug, { file, ...more }] : [bug];
  const { simulate } = await importMutant('runtime/simulator/simulate.ts', patches);
  const all = { ...FAULTS, ...CLOCK_FAULTS };
  const options = {
    cluster: { size: faults || isDeployed ? 3 : 1, roundTripMs: 0, linkMbps: Infinity },
    faults: Object.fromEntries((faults ?? []).map((name) => [name, all[name]])),
    scenario: { hasMachine: true, isDeployed, isBrief: false },
  };
  // Another check may notice first.
  const broken = new Set();
  for (let seed = 1; seed <= MAX_SEEDS && !broken.has(breaks); seed++) {
    broken.add((await simulate(seed, options)).violation?.invariant);
  }
  expect([...broken]).toContain(breaks);
});
