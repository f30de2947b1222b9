#!/usr/bin/env node
import { createRequire } from 'node:module';

await import('../supported-node.ts').catch(({ message }: Error) => {
  console.error(`error: ${message}`);
  process.exit(1);
});
const require = createRequire(import.meta.url);
const { run }: typeof import('./program.ts') = require('../../bundles/command/main.cjs');
await run(process.argv);
