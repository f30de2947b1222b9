import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { quorate, reservePorts, spawnQuorate, temporaryDirectory, until } from './harness.ts';

function isListening(port: number) {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect').then(
    () => Boolean(socket.destroy()),
    () => false,
  );
}

async function startDev(cwd: string, port: number, size: number) {
  const dev = spawnQuorate(['dev', '--base-port', `${port}`, '--size', `${size}`], { cwd });
  await until(() => dev.output.stdout.includes('Ctrl-C') || dev.child.exitCode !== null);
  expect(dev.output.stdout, dev.output.stderr).toContain('Quorate is ready');
  const pids = [...dev.output.stdout.matchAll(/:\d+ +(\d+) /g)].map(([, pid]) => Number(pid));
  return { ...dev, pids };
}

test('dev keeps its data from a second dev, and leaves no peer after SIGINT or SIGKILL', async () => {
  const [cwd, port] = [temporaryDirectory(), await reservePorts()];
  const env = { QUORATE_ENDPOINTS: `127.0.0.1:${port + 1}`, QUORATE_COMMAND_TIMEOUT: '30s' };
  const first = await startDev(cwd, port, 2);
  const rival = quorate(['dev', '--base-port', `${port}`, '--size', '2'], { cwd });
  expect(await quorate(['put', 'k', 'kept'], { env })).toMatchObject({ code: 0 });
  expect(await rival).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^error: .* in use\. Stop the other `quorate dev`.*--base-port/),
  });
  first.child.kill('SIGINT');
  expect(await first.exited).toMatchObject({ code: 0 });
  expect(first.pids).toHaveLength(2);
  for (const pid of first.pids) expect(() => process.kill(pid, 0)).toThrow('ESRCH');
  expect(existsSync(join(cwd, '.quorate'))).toBe(true);

  const second = await startDev(cwd, port, 2);
  expect(await quorate(['get', 'k'], { env })).toMatchObject({ stdout: 'kept\n' });
  second.child.kill('SIGKILL');
  for (const offset of [0, 1, 2, 3]) await until(async () => !(await isListening(port + offset)));
});

test('dev names a taken port and stops the other peers', async () => {
  const [cwd, port] = [temporaryDirectory(), await reservePorts()];
  const squatter = createServer().listen(port + 3, '127.0.0.1');
  onTestFinished(() => void squatter.close());
  const { code, stderr } = await quorate(['dev', '--size', '2', '--base-port', `${port}`], { cwd });
  expect(code).toBe(1);
  expect(stderr).toMatch(new RegExp(`peer 1 did not start: .*:${port + 3}.*in use.*--base-port`));
  expect(stderr).not.toMatch(/^\s+at /m);
  expect(await isListening(port + 1)).toBe(false);
});
