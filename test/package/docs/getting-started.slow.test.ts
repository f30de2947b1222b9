/** Takes every step of the tutorial. Only the ports, the leader's PID and Bob's minute are changed. */
import { cpSync, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { reservePorts, spawnQuorate, temporaryDirectory, until } from '../../cluster/harness.ts';
import { INSTALL_MS, run } from '../tools.ts';
import { blocksOf, captured, ROOT } from './pages.ts';
import { aimedAt, expectShellToRun, fileNameOf, project } from './running.ts';

const [INSTALL, ...STEPS] = blocksOf('docs/getting-started.md', 'sh', 'js');

test(
  'the first step makes a project from a fresh clone',
  async () => {
    const home = temporaryDirectory();
    const files = await run(ROOT, 'git', 'ls-files', '-zco', '--exclude-standard');
    for (const file of files.split('\0').filter((each) => each && existsSync(join(ROOT, each)))) {
      cpSync(join(ROOT, file), join(home, 'clone', file));
    }
    await run(join(home, 'clone'), 'sh', '-ec', INSTALL);

    const hello = join(home, 'hello');
    expect(await run(hello, 'node_modules/.bin/quorate', '--version')).toMatch(/^\d+\.\d+/);
    writeFileSync(join(hello, 'orders.js'), STEPS.findLast(fileNameOf));
    await run(hello, process.execPath, 'orders.js');
  },
  INSTALL_MS,
);

async function startDev(command, cwd, basePort) {
  const args = command.trim().split(' ').slice(2);
  // The inspector takes the port below the first peer's.
  const dev = spawnQuorate([...args, `--base-port=${basePort + 1}`], { cwd });
  await until(() => dev.child.exitCode !== null || dev.output.stdout.includes('Ctrl-C stops'));
  expect(dev.output.stdout, dev.output.stderr).toContain('Quorate is ready');
  return {
    ...dev,
    endpoints: captured(dev.output.stdout, /^ +\d +(\S+) +\d+ +(?:leader|follower)/gm),
    leaderPid: captured(dev.output.stdout, /(\d+) +leader/g)[0],
  };
}

async function pressCtrlC({ child, exited }) {
  child.kill('SIGINT');
  expect((await exited).code).toBe(0);
}

test('the other steps lead to an actor that survives its leader', async () => {
  const [cwd, basePort] = [project(), await reservePorts()];
  let dev;
  for (const step of STEPS) {
    if (fileNameOf(step)) {
      writeFileSync(join(cwd, fileNameOf(step)), aimedAt(dev.endpoints[0], step));
    } else if (step.startsWith('npx quorate dev')) {
      if (dev) await pressCtrlC(dev);
      dev = await startDev(step, cwd, basePort);
    } else {
      const shell = step.replace('PID', dev.leaderPid).replace(':60000}', ':4000}');
      await expectShellToRun(shell, cwd, dev.endpoints.join());
    }
  }
  expect(dev.output.stderr).toMatch(/peer \d is down/);
  await pressCtrlC(dev);

  const forgetful = spawnQuorate(['dev', `--base-port=${basePort + 1}`], { cwd });
  expect(await forgetful.exited).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/needs --machine orders\.js.*delete that folder/),
  });
});
