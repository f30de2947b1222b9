import { expect, test } from 'vitest';
import { MAIN, quorate, spawnQuorate, startCluster, until } from './harness.ts';

async function start() {
  const cluster = await startCluster(1, { durability: 'memory' });
  const env = { QUORATE_ENDPOINTS: cluster.endpoint(0), QUORATE_COMMAND_TIMEOUT: '30s' };
  return { env, run: (line, input?) => quorate(line.split(' '), { env, input }) };
}

test('binary keys and values, ranges and watch', async () => {
  const { env, run } = await start();
  const watch = spawnQuorate(['watch', '--prefix', 'p', '--json', '--rev', '1'], { env });
  await run('put --encoding hex --raw 70ff20', Buffer.from('a\nb\n'));
  await run('put pq retry');
  const [raw, range] = await Promise.all([run('get pq --raw'), run('get 70 71 --encoding hex')]);
  expect(raw.stdout).toBe('retry');
  expect(range.stdout).toBe('7071\n7265747279\n70ff20\n610a620a\n');
  expect(await run('del --prefix p')).toMatchObject({ code: 0, stdout: '2\n' });

  await until(() => watch.output.stdout.split('\n').length === 5);
  watch.child.kill('SIGINT');
  const { code, stdout } = await watch.exited;
  expect(code).toBe(0);
  expect(JSON.parse(`[${stdout.trim().split('\n')}]`)).toMatchObject([
    { type: 'put', key: 'cP8g', value: 'YQpiCg==', encoding: 'base64' },
    { type: 'put', key: 'pq', value: 'retry', encoding: 'utf8', modRevision: 3 },
    { type: 'delete', key: 'pq' },
    { type: 'delete' },
  ]);
});

test('lock runs one command at a time, and stops one whose lock is lost', async () => {
  const { env, run } = await start();
  const shell = (script) => spawnQuorate(['lock', 'l', '--', 'sh', '-c', script], { env });
  const first = shell('echo $QUORATE_LOCK_TOKEN $QUORATE_LOCK_KEY; trap "" TERM; exec sleep 60');
  const [token, key] = (await until(() => first.output.stdout)).trim().split(' ');
  const second = shell(`"${process.execPath}" "${MAIN}" get $QUORATE_LOCK_KEY --json; exit 7`);
  expect(await run('lock l --wait 100ms true')).toMatchObject({ code: 4 });
  expect(second.output.stdout).toBe('');

  await run(`del ${key}`);
  expect(await first.exited).toMatchObject({ code: 1, stderr: expect.stringMatching(/lost/) });
  const { code, stdout } = await second.exited;
  expect(code).toBe(7);
  expect(JSON.parse(stdout).createRevision).toBeGreaterThan(Number(token));
  expect((await run('get --prefix l/ --count-only')).stdout).toBe('0\n');
});
