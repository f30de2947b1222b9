/** The package in projects of other tools. pnpm makes each, by the manual's command, and shows it only what it asks for. */
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { until } from '../cluster/harness.ts';
import { addresses, ROOT, runProgram } from '../cluster/nodes.ts';
import { blocksOf } from './docs/pages.ts';
import { createProject, INSTALL_MS, install, installNode, run } from './tools.ts';

const home = mkdtempSync(join(tmpdir(), 'quorate-tools-'));
afterAll(() => rmSync(home, { recursive: true, force: true }));

const { devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const ours = (name) => `${name}@${devDependencies[name]}`;
const PROJECTS = {
  bare: [],
  // With the oldest XState that durable actors take.
  tsx: ['tsx@4', 'xstate@5.19.0', ours('typescript'), ours('@types/node')],
  vitest: [ours('vitest')],
  esbuild: ['esbuild@0.28'],
  jest: ['jest@30', 'typescript@5'],
};
const OLDEST = '22.3.0';
const nodes = {};

beforeAll(async () => {
  const exe = `@pnpm/exe.${process.platform}-${process.arch}`;
  const [packed, manager] = await Promise.all([
    run(ROOT, 'npm', 'pack', '--silent', '--ignore-scripts', '--pack-destination', home),
    install(createProject(join(home, 'pnpm')), `${exe}@12`),
    ...[20, OLDEST, 24].map(async (version) => {
      nodes[version] = await installNode(home, version);
    }),
  ]);
  const pnpm = join(manager, 'node_modules', exe, 'pnpm');
  const [, flags] = /^pnpm add (.*) PATH/m.exec(
    blocksOf('docs/guides/installing.md', 'sh').join(''),
  );
  const add = ['add', ...flags.split(' '), join(home, packed.trim().split('\n').at(-1))];
  for (const [name, tools] of Object.entries(PROJECTS)) {
    const folder = createProject(join(home, name));
    cpSync(join(ROOT, 'test/package/machine'), folder, { recursive: true });
    // Some of the tools have build scripts of their own.
    const more = name === 'bare' ? [] : [...tools, '--ignore-scripts'];
    await run(folder, pnpm, ...add, ...more, '--store-dir', join(home, 'store'));
  }
}, INSTALL_MS);

function inProject(name, version: string | number = 20) {
  const cwd = join(home, name);
  // This test's own runner must not lend its packages.
  const start = (...args) =>
    runProgram(args, { cwd, command: nodes[version], env: { NODE_PATH: '' } });
  return {
    cwd,
    start,
    write: (file, text) => writeFileSync(join(cwd, file), text),
    async printed(...args) {
      const { code, stdout, stderr } = await start(...args).exited;
      expect(code, stdout + stderr).toBe(0);
      return stdout.trim();
    },
  };
}

const QUORATE = 'node_modules/quorate/dist/runtime/cli/main.js';
const TSX = 'node_modules/tsx/dist/cli.mjs';
const USED = 'Second 100000';
const use = (machine) =>
  `import('./use.mjs').then(({ use }) => use('${machine}')).then(console.log)`;

describe('a machine in TypeScript', () => {
  test.each([20, 24])('runs under tsx on Node %i, by its compiled name too', async (version) => {
    const { write, printed } = inProject('tsx', version);
    write('run.ts', use('machine.js'));
    expect(await printed(TSX, 'run.ts')).toBe(USED);
  });

  test('runs under tsx in a CommonJS project, with a default export and await using', async () => {
    const { cwd, write, printed } = inProject('tsx');
    createProject(join(cwd, 'common'), {});
    cpSync(join(ROOT, 'test/package/app/orders.ts'), join(cwd, 'common/orders.ts'));
    write(
      'common/run.ts',
      `import { startNode } from 'quorate';
      startNode({ durability: 'memory', machine: __dirname + '/orders.ts', timeoutMs: 60_000 }).then(async (node) => {
        await node.actor('order', '1').start(5);
        console.log((await node.actor('order', '1').send({ type: 'pay' })).value);
        const waiting = [];
        {
          await using one = node.actor('order', '2').watch();
          await using all = await node.actors('order').watch();
          await using notifications = await node.notifications('topic');
          waiting.push(one.next(), all.next(), notifications.next());
          await node.get('k');
        }
        console.log((await Promise.all(waiting)).map(({ done }) => done).join());
        await node.close();
      });`,
    );
    expect(await printed(TSX, 'common/run.ts')).toBe('paid\ntrue,true,true');
  });

  test.each([20, 24])('runs under vitest on Node %i', async (version) => {
    const { write, printed } = inProject('vitest', version);
    write(
      'machine.test.ts',
      `import { expect, test } from 'vitest';
      import { use } from './use.mjs';
      test('it runs', async () => expect(await use(new URL('./machine.ts', import.meta.url))).toBe('${USED}'), 60_000);`,
    );
    expect(await printed('node_modules/vitest/vitest.mjs', 'run')).toContain('1 passed');
  });

  test(`runs under plain Node ${OLDEST} with esbuild`, async () => {
    expect(await inProject('esbuild', OLDEST).printed('-e', use('machine.ts'))).toBe(USED);
  });

  test.each([20, 24])(
    "yields to the user's loader on Node %i, and finds its previous",
    async (version) => {
      const { write, printed } = inProject('esbuild', version);
      write(
        'hooks.mjs',
        `export const load = (url, context, next) => url.endsWith('/v2.ts')
        ? { format: 'module', shortCircuit: true, source: 'export const machineVersion = 2, previous = "./v1.js", apply = () => "loader"' }
        : next(url, context);`,
      );
      write(
        'loader.mjs',
        "(await import('node:module')).register('./hooks.mjs', import.meta.url);",
      );
      write('v1.ts', 'export const machineVersion: number = 1, apply = () => 1;');
      write('v2.ts', "export const apply = (): string => 'compiler';");
      const script = `import('./node_modules/quorate/dist/runtime/node/load-machine.js')
      .then(({ loadMachine }) => loadMachine('v2.ts')).then(({ machine }) => console.log(machine.apply()))`;
      expect(await printed('--import', './loader.mjs', '-e', script)).toBe('loader');
    },
  );

  test('runs under `quorate dev`', async () => {
    const [address] = await addresses(1);
    const flags = ['--size=1', '--durability=memory', '--inspect=off', '--machine=machine.ts'];
    const port = `--base-port=${address.split(':')[1]}`;
    const { child, output, exited } = inProject('tsx').start(QUORATE, 'dev', port, ...flags);
    await until(() => child.exitCode !== null || output.stdout.includes('is ready'));
    child.kill();
    expect((await exited).code, output.stderr).toBe(0);
  });

  test.each([20, 24])('is refused with the remedy on Node %i with no compiler', async (version) => {
    const { write, start } = inProject('bare', version);
    write('enum.ts', 'enum Kind { One }\nexport const apply = () => Kind.One;');
    expect((await start('-e', use('enum.ts')).exited).stderr).toContain('npm install tsx');
  });
});

test('default Jest can require each entry point, and run a machine that TypeScript 5 compiles', async () => {
  const { write, printed } = inProject('jest');
  write(
    'machine.test.cjs',
    `const { startNode, RefusedError } = require('quorate');
    const { checkChart } = require('quorate/testing');
    const { createMachine } = require('quorate/xstate');
    test('a peer', async () => {
      const node = await startNode({ durability: 'memory', machine: 'machine.ts', timeoutMs: 60000 });
      try {
        await node.put(new Uint8Array([107]), Buffer.from('v'));
        expect(String((await node.get('k')).value)).toBe('v');
        expect(await node.submit(3)).toBe(3);
        await expect(node.submit({ at: new Date() })).rejects.toBeInstanceOf(RefusedError);
      } finally {
        await node.close();
      }
    }, 60000);
    test('a chart', () => checkChart(createMachine({ initial: 'a', states: { a: { on: { go: 'b' } }, b: { type: 'final' } } })));`,
  );
  await printed('node_modules/jest/bin/jest.js', '--no-cache');
});

test('require and import give the same objects', async () => {
  const script = `Promise.all(['', '/testing', '/xstate'].map(async (entry) => {
    const [required, imported] = [require('quorate' + entry), await import('quorate' + entry)];
    return Object.keys(imported).every((name) => required[name] === imported[name]);
  })).then((all) => console.log(all.join()))`;
  expect(await inProject('bare').printed('-e', script)).toBe('true,true,true');
});

describe('XState', () => {
  test("the manual's example needs none in the project, and another import is told so", async () => {
    const { write, start, printed } = inProject('bare');
    const [door, program] = blocksOf('docs/reference/charts.md', 'js').filter((js) =>
      /door\.js/.test(js),
    );
    write('door.js', door);
    write('example.js', program);
    expect(await printed('example.js')).toBe('open ring\nopen');
    write('own.js', "import 'xstate';");
    expect((await start('-e', use('own.js')).exited).stderr).toContain("from 'quorate/xstate'");
  });

  test('the types hold for charts of another release, and a newer one is warned of', async () => {
    const { cwd, write, start, printed } = inProject('tsx');
    cpSync(join(ROOT, 'test/package/app'), join(cwd, 'app'), { recursive: true });
    await printed('node_modules/typescript/bin/tsc', '-p', 'app');

    const newer = join(cwd, 'app/node_modules/xstate');
    cpSync(join(cwd, 'node_modules/xstate'), newer, { recursive: true, dereference: true });
    const manifest = JSON.parse(readFileSync(join(newer, 'package.json'), 'utf8'));
    write(
      'app/node_modules/xstate/package.json',
      JSON.stringify({ ...manifest, version: '5.100.0' }),
    );
    const script = `import('quorate').then(({ startNode }) =>
      startNode({ durability: 'memory', machine: 'app/out/orders.js' })).then((node) => node.close())`;
    expect((await start('-e', script).exited).stderr).toContain('"found":"5.100.0"');
  });
});
