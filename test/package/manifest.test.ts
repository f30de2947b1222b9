/** What package.json promises. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { isSupported } from '../../runtime/supported-node.ts';
import { ROOT, runProgram } from '../cluster/nodes.ts';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const { engines, dependencies, scripts } = JSON.parse(read('package.json'));

test('the releases of Node.js that are let in are those of engines', () => {
  expect(engines.node).toBe('^20.19.0 || >=22.3.0');
  const versions = ['18.20.8', '20.18.3', '20.19.0', '21.7.3', '22.2.0', '22.3.0', '23.0.0'];
  expect(versions.filter(isSupported)).toEqual(['20.19.0', '22.3.0', '23.0.0']);
});

test('another is told so in one line', async () => {
  const pretend = "Object.defineProperty(process.versions, 'node', { value: '21.7.3' })";
  const args = ['--import', `data:text/javascript,${pretend}`, 'dist/runtime/cli/main.js'];
  const { code, stderr } = await runProgram(args).exited;
  expect(code).toBe(1);
  expect(stderr).toMatch(/^error: Quorate cannot run on Node.js 21.7.3. Install .*\n$/);
});

test('users get the very XState that the tests ran on, since we rely on its internals', () => {
  expect(dependencies.xstate).toBe(JSON.parse(read('node_modules/xstate/package.json')).version);
});

test.each(Object.entries<string>(scripts))('cmd.exe can read the script %s', (_, script) => {
  const unquoted = script.replace(/"[^"$`%]*"/g, '');
  expect(unquoted).not.toMatch(/["'$`;<>*~]/);
  for (const command of unquoted.split(/&&|\|\|/)) {
    // exec.cmd stands in for exec.
    expect(command.trim()).toMatch(/^(exec )?(node|npm|tsc|vitest|biome)\b/);
  }
});
