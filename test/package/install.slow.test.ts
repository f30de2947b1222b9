/** The package as people get it: installed outside the checkout, and run on each supported Node.js. */
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { temporaryDirectory, until } from '../cluster/harness.ts';
import { addresses, ROOT, runProgram } from '../cluster/nodes.ts';
import { sees, useBrowser } from '../runtime/inspector/browser.ts';
import { plantRace } from '../runtime/inspector/user-charts.ts';
import { createProject, INSTALL_MS, install, installNode, run } from './tools.ts';

const MAJORS = [20, 24];
const home = mkdtempSync(join(tmpdir(), 'quorate-package-'));
afterAll(() => rmSync(home, { recursive: true, force: true }));

const binaries = new Map();
beforeAll(async () => {
  for (const major of MAJORS) binaries.set(major, await installNode(home, major));
}, INSTALL_MS);

const SOURCES = {
  async tarball() {
    // Other tests are running from dist/, so it is not built again.
    const name = await run(
      ROOT,
      'npm',
      'pack',
      '--silent',
      '--ignore-scripts',
      '--pack-destination',
      home,
    );
    return join(home, name.trim().split('\n').at(-1));
  },
  /** A repository of the working tree as it is now. It has no dist/, so npm must build it. */
  async git() {
    const repository = join(home, 'repository');
    const files = await run(
      ROOT,
      'git',
      'ls-files',
      '-z',
      '--cached',
      '--others',
      '--exclude-standard',
    );
    for (const file of files.split('\0').filter((each) => each && existsSync(join(ROOT, each)))) {
      cpSync(join(ROOT, file), join(repository, file));
    }
    const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid'];
    await run(repository, 'git', 'init');
    await run(repository, 'git', 'add', '.');
    await run(repository, 'git', ...author, 'commit', '--no-gpg-sign', '-m', 'The working tree');
    return `git+${pathToFileURL(repository)}`;
  },
};

/** Prints how many files of the engine and the pool were loaded, and how many workers run. */
const IMPORT_ONLY = `import('quorate').then(() => console.log(Object.keys(require.cache)
  .filter((file) => /classic-level|piscina/.test(file)).length, process.report.getReport().workers.length))`;

const open = useBrowser();

describe.each(Object.keys(SOURCES))('installed from %s', (source) => {
  let cwd;
  beforeAll(async () => {
    const { devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
    const tools = ['typescript', '@types/node', 'vitest'].map(
      (name) => `${name}@${devDependencies[name]}`,
    );
    cwd = await install(createProject(join(home, source)), await SOURCES[source](), ...tools);
    cpSync(join(ROOT, 'test/package/app'), cwd, { recursive: true });
    cpSync(join(cwd, 'node_modules/quorate/docs/examples'), cwd, { recursive: true });
    await run(cwd, 'node_modules/.bin/tsc');
  }, INSTALL_MS);

  test('a vitest test finds a race in a chart, and a browser steps through it', async () => {
    const vitest = () =>
      runProgram(['node_modules/vitest/vitest.mjs', 'run', 'seat.check'], {
        cwd,
        env: { NO_COLOR: '1' },
      }).exited;
    cpSync(join(cwd, 'check-seat.js'), join(cwd, 'seat.check.test.js'));
    expect(await vitest()).toMatchObject({ code: 0 });
    writeFileSync(join(cwd, 'seat.js'), plantRace(readFileSync(join(cwd, 'seat.js'), 'utf8')));
    const { code, stderr } = await vitest();
    expect(stderr).toMatch(
      /3\. a client sends { type: 'pay' }.*\n.*4\. timer fires: after holdTime/,
    );
    expect(code).toBe(1);

    const [, file] = /quorate inspect (\S+)/.exec(stderr);
    const [address] = await addresses(1);
    const { output } = runProgram(
      ['node_modules/.bin/quorate', 'inspect', file, '--inspect', address],
      { cwd },
    );
    await until(() => output.stdout.includes('5 steps'));
    const page = await open(`http://${address}/`);
    await sees(page, '#alert', 'This run breaks');
    await sees(page, '#steps [aria-current=true]', 'charge succeeds late');
    await page.keyboard.press('ArrowLeft');
    await sees(page, '[data-state=free].active');
    await sees(page, '.line.fired', 'holdTime');
    await sees(page, '[data-part=Effects]', 'charge (aborted)');
    await page.keyboard.press('ArrowLeft');
    await sees(page, '[data-state="held.paying"].active');
    await sees(page, '[data-part=Timers]', 'after holdTime in held');
    await sees(page, '[data-part=Context]', "buyer 'ann'");
    await page.keyboard.press('Home');
    await sees(page, '#clock', 'step 1 of 5');
  });

  // Both sources end in the same build, so one of them is enough for the older Node.
  describe.each(source === 'git' ? MAJORS.slice(-1) : MAJORS)('on Node %i', (major) => {
    const start = (...args) => runProgram(args, { cwd, command: binaries.get(major) });
    async function printed(...args) {
      const { code, stdout, stderr } = await start(...args).exited;
      expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
      return stdout.trim();
    }

    test('the command serves keys and a machine', async () => {
      expect(await printed('--version')).toMatch(`v${major}.`);
      const quorate = 'node_modules/.bin/quorate';
      const [peer] = await addresses(1);
      const endpoint = peer.replace(/\d+$/, (port) => Number(port) + 1);
      const flags = ['--peers', peer, '--data-dir', temporaryDirectory(), '--machine', 'bank.js'];
      const server = start(quorate, 'serve', ...flags);
      await until(() => server.output.stderr.includes('elected leader'));
      expect(await printed('lock.js', endpoint)).toBe('1');
      expect(await printed(quorate, 'get', 'counter', '--endpoints', endpoint)).toBe('1');
      const fromCommonJs = `import('quorate').then(async ({ connect }) => {
        const db = await connect('${endpoint}');
        console.log(await db.submit({ type: 'deposit', to: 'a', amount: 5 }));
        await db.close();
      })`;
      expect(await printed('-e', fromCommonJs)).toBe('{ balance: 5 }');
      server.child.kill();
      expect((await server.exited).code).toBe(0);
    });

    test('a known bug is put back, found, and opened in the inspector', async () => {
      const quorate = 'node_modules/.bin/quorate';
      const bug = 'a-promise-before-the-sync';
      const { code, stdout } = await start(quorate, 'check', '--bug', bug).exited;
      expect(stdout).toMatch(/handlers\.js:\d+.*\n\+ .*Broken: promises never fall/s);
      expect(code).toBe(1);
      const [, file] = /quorate inspect (\S+)/.exec(stdout);
      const [address] = await addresses(1);
      const { output } = start(quorate, 'inspect', file, '--inspect', address);
      await until(() => output.stdout.includes('with a promise before the sync'));
      const fromTest = `import('quorate/testing').then(({ checkProtocol }) =>
        checkProtocol({ bug: '${bug}' })).catch((error) => console.log(error.invariant))`;
      expect(await printed('-e', fromTest)).toBe('promises never fall');
    });

    test('the library runs from JavaScript, and importing it loads nothing heavy', async () => {
      expect(await printed('use-bank.js', temporaryDirectory())).toMatch('{ alice: 70, bob: 30 }');
      expect(await printed('-e', IMPORT_ONLY)).toBe('0 0');
    });

    test('the library runs from TypeScript', async () => {
      expect(await printed('out/main.js')).toBe('2 on 1');
      if (major >= 24) {
        expect(await printed('main.ts')).toBe('2 on 1');
      } else {
        // This Node strips no types, so the machine is compiled by the project's vitest.
        const script = `import('quorate').then(async ({ startNode }) => {
          const node = await startNode({ durability: 'memory', machine: 'counter.ts' });
          console.log(await node.submit({ add: 2 }));
          await node.close();
        })`;
        expect(await printed('-e', script)).toBe('2');
      }
    });
  });
});
