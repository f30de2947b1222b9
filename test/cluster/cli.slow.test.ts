import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import {
  quorate,
  reservePorts,
  spawnQuorate,
  startCluster,
  temporaryDirectory,
  until,
} from './harness.ts';

test('the client commands work through a follower, with their exit codes', async () => {
  const cluster = await startCluster();
  const leader = await cluster.leader();
  const follower = cluster.endpoint((leader + 1) % 3);
  const env = { QUORATE_ENDPOINTS: follower, QUORATE_COMMAND_TIMEOUT: '30s' };
  const run = (line: string, input?: Uint8Array) => quorate(line.split(' '), { env, input });

  const value = 'a \xff\x00\x1b[2J b';
  const input = Buffer.from(`${value}\r\n`, 'latin1');
  expect(await run('put k', input)).toMatchObject({ code: 0, stdout: '', stderr: '' });
  expect(await run('get k')).toMatchObject({ code: 0, stdout: `${value}\n` });

  const bench = await run('bench --keys 100 --clients 4 --warm-up 0s --duration 500ms --json');
  expect(JSON.parse(bench.stdout).operations).toBeGreaterThan(0);
  expect(await run('del k')).toMatchObject({ code: 0 });
  expect(await run('get k')).toMatchObject({ code: 3, stdout: '' });

  await cluster.kill(leader);
  expect(await run('put k after')).toMatchObject({ code: 0 });
  const status = await run(`status --endpoints ${cluster.endpoints}`);
  expect(status.code).toBe(0);
  expect(status.stdout).toMatch(/ leader /);
  expect(status.stdout).toContain(`${cluster.endpoint(leader)}  nothing is listening`);

  await cluster.stop();
  expect(await run('put k never --command-timeout 100ms')).toMatchObject({ code: 4 });
});

test('mistakes get exit code 2 and a remedy', async () => {
  // Were the prefix taken for an empty one, the default endpoints would be somebody's cluster.
  const env = {
    QUORATE_ENDPOINTS: `127.0.0.1:${await reservePorts()}`,
    QUORATE_COMMAND_TIMEOUT: '',
  };
  const results = await Promise.all([
    quorate(['serve', '--data-dri', 'x']),
    quorate(['serve'], { env: { QUORATE_PEER: 'x' } }),
    quorate(['del', '--prefix', '--encoding', 'hex', 'zz'], { env }),
    quorate(['set', 'k', 'v'], { env }),
  ]);
  expect(results).toMatchObject(
    [
      'Did you mean --data-dir?',
      'Did you mean QUORATE_PEERS?',
      'is not hex',
      'Did you mean put?',
    ].map((remedy) => ({
      code: 2,
      stderr: expect.stringContaining(remedy),
    })),
  );
});

test('serve reads a UTF-16 file, logs JSON, and outlasts the reader of its log', async () => {
  const [cwd, port] = [temporaryDirectory(), await reservePorts()];
  const settings = JSON.stringify({ peers: [`127.0.0.1:${port}`], 'data-dir': 'data' });
  writeFileSync(join(cwd, 'peer.json'), `\ufeff${settings}\r\n`, 'utf16le');
  const { child, output, exited } = spawnQuorate(['serve', '--config-file', 'peer.json'], { cwd });
  await until(() => output.stderr.includes('"serving"'));
  for (const line of output.stderr.trim().split('\n')) expect(JSON.parse(line).peer).toBe(0);
  child.stderr.destroy();
  await until(async () => (await fetch(`http://127.0.0.1:${port + 1}/health`)).ok);
  child.kill('SIGTERM');
  expect(await exited).toMatchObject({ code: 0, stdout: '' });
});
