import { replicate } from 'quorate/xstate';
import { setup } from 'xstate';

const light = setup({ types: { events: {} as { type: 'flip' } } }).createMachine({
  initial: 'off',
  states: { off: { on: { flip: 'on' } }, on: { on: { flip: 'off' } } },
});

export const { apply, query } = replicate(light);
