#!/usr/bin/env node
import { load } from '../load.ts';

await load('../supported-node.js', import.meta).catch(({ message }: Error) => {
  console.error(`error: ${message}`);
  process.exit(1);
});
const { run } = await load<typeof import('./program.ts')>('./program.js', import.meta);
await run(process.argv);
