import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { expect, test } from 'vitest';
import { MAX_STORE_DEPTH } from '../../../../machines/state/user/depth.ts';

const CALL = new URL('../../../../dist/machines/state/user/call.js', import.meta.url);

test('a recursion that uses the store ends at one depth, however warm its code', async () => {
  const source = `import(${JSON.stringify(CALL)}).then(({ callMachine }) => {
    const terms = { rows: { get() {} }, codec: { encode: () => 'applied' }, isStrict: true };
    let reached;
    const descend = (store, n, last) => (store.has('k'), reached = n) < last && !descend(store, n + 1, last);
    const outcomes = [60000, Infinity, Infinity].map((last) => {
      try {
        return [callMachine(terms, (store) => descend(store, 1, last)), reached];
      } catch (error) {
        return [error.name, reached];
      }
    });
    require('node:worker_threads').parentPort.postMessage(outcomes);
  })`;
  const worker = new Worker(source, { eval: true, resourceLimits: { stackSizeMb: 40 } });
  const rejected = ['RangeError', MAX_STORE_DEPTH - 1];
  expect(await once(worker, 'message')).toEqual([[['applied', 60_000], rejected, rejected]]);
});
