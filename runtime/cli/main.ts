#!/usr/bin/env node
import { load } from '../load.ts';

const { run } = await load<typeof import('./program.ts')>('./program.js', import.meta);
await run(process.argv);
