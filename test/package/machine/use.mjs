/** Has each thread that imports a machine do so: the executor's, one for effects, and one with a larger stack. */
import { startNode } from 'quorate';

export async function use(machine) {
  const node = await startNode({ durability: 'memory', machine, timeoutMs: 60_000 });
  try {
    const named = await node.notifications('named');
    await node.submit(1);
    const { value } = (await named.next()).value;
    return `${value} ${await node.submit(100_000)}`;
  } finally {
    await node.close();
  }
}
