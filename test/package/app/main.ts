/** An application of the installed package. It runs compiled, and as it is where Node.js can. */
import { extname } from 'node:path';
import { startNode } from 'quorate';
import { simulateMachine } from 'quorate/testing';
import * as counter from './counter.ts';

const beside = (name: string): URL => new URL(name + extname(import.meta.url), import.meta.url);

const node = await startNode<typeof counter>({ durability: 'memory', machine: beside('counter') });
const total: number = await node.submit({ add: 2 });
await node.close();

const light = await startNode<typeof import('./light.ts')>({
  durability: 'memory',
  machine: beside('light'),
});
await light.submit({ type: 'flip' });
const { value } = await light.read('snapshot');
await light.close();

const { runs } = await simulateMachine(counter, { runs: 1, command: () => ({ add: 1 }) });
console.log(total, value, runs);
