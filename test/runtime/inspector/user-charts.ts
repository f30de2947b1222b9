/** Users' modules as text, for the tests that run them from a folder of their own. */
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('../../..', import.meta.url));

export const SEAT = readFileSync(join(ROOT, 'docs/examples/seat.js'), 'utf8');

/** Moves the example's timer up to `held`, where `pay` no longer cancels it. */
export function plantRace(source: string) {
  const timer = "after: { holdTime: '#free' },";
  if (!source.includes(timer)) throw new Error('the example has changed');
  return source.replace(timer, '').replace("initial: 'choosing',", `$& ${timer}`);
}

/** Makes the folder one in which Quorate is installed. */
export function linkPackages(folder: string) {
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules/quorate'));
  symlinkSync(join(ROOT, 'node_modules/xstate'), join(folder, 'node_modules/xstate'));
  return folder;
}

const steps = Array.from({ length: 50 }, (_, at) => [
  `step${at}`,
  at === 49
    ? { type: 'final' }
    : { on: { next: `step${at + 1}`, ...(at % 7 === 6 && { back: `step${at - 3}` }) } },
]);

/** Charts with every kind of state and transition, as plain data. They may invoke `work`. */
export const CONFIGS = {
  player: {
    id: 'player',
    initial: 'off',
    on: { reset: '.off', 'debug.*': { actions: 'trace' } },
    states: {
      off: { on: { power: 'on.last', party: { target: ['on.audio.playing', 'on.light.bright'] } } },
      on: {
        type: 'parallel',
        on: { power: 'off' },
        onDone: 'ended',
        states: {
          last: { type: 'history', history: 'deep' },
          audio: {
            initial: 'loading',
            states: {
              before: { type: 'history', target: 'paused' },
              loading: { invoke: { src: 'work', onDone: 'checking', onError: '#player.off' } },
              checking: { always: [{ guard: 'isEmpty', target: 'over' }, { target: 'paused' }] },
              paused: { on: { play: 'playing' }, after: { 60000: 'over' } },
              playing: {
                entry: 'startClock',
                on: { pause: 'paused', skip: { target: 'playing', reenter: true }, tick: {} },
              },
              over: { type: 'final' },
            },
          },
          light: {
            initial: 'dim',
            states: {
              dim: { on: { brighten: 'bright' } },
              bright: { after: { 0.5: 'dim' }, on: { burn: 'over' } },
              over: { type: 'final' },
            },
          },
        },
      },
      ended: { type: 'final' },
    },
  },
  long: { initial: 'step0', states: Object.fromEntries(steps) },
  odd: {
    initial: '<img src=x onerror=alert(1)>',
    states: {
      '<img src=x onerror=alert(1)>': { on: { 'a|b:c': '#dotted', '<b>': '支払い待ち 🎉' } },
      'v1.2': { id: 'dotted', initial: '100%', states: { '100%': { on: { go: '#long' } } } },
      v1: { initial: '2', states: { 2: {} } },
      '支払い待ち 🎉': { on: { 'evil\u202etxt': 'v1', ['W'.repeat(90)]: 'constructor' } },
      constructor: { on: { a: 'v1', b: 'v1', c: 'v1' } },
      ['waitingForTheManagerToApprove'.repeat(4)]: { id: 'long', type: 'final' },
    },
  },
  empty: {},
};

export const GALLERY = `import { durableActors } from 'quorate/xstate';
import { fromPromise, setup } from 'xstate';
import { seat } from './seat.js';
const work = fromPromise(() => new Promise(() => {}));
const make = setup({ actors: { work }, guards: { isEmpty: () => false } }).createMachine;
const others = Object.entries(${JSON.stringify(CONFIGS)}).map(([name, it]) => [name, make(it)]);
export default durableActors({ seat, ...Object.fromEntries(others) });`;
