import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { temporaryDirectory, until } from '../cluster/harness.ts';

const cwd = join(import.meta.dirname, '../..');
const MAIN = join(cwd, 'build/test/bench/main.js');
const run = promisify(execFile);
const bench = (args: string[], env = process.env) =>
  run(process.execPath, [MAIN, '--tiny', ...args], { env });

beforeAll(() => run('npx', ['tsc', '-p', 'test/bench'], { cwd }));

test('separate runs merge in one folder, whose plots can be redrawn', async () => {
  const out = temporaryDirectory();
  const read = (name: string) => readFileSync(join(out, name), 'utf8');
  await bench(['--only=workloads', `--out=${out}`]);
  const { stdout } = await bench(['--only=soak', `--out=${out}`]);
  expect(stdout).toMatch(/## Workloads.*failed: 0.*resident memory.*A lone peer.*## Soak/s);
  expect(stdout).not.toMatch(/NaN|undefined|Infinity/);
  const { environment, data } = JSON.parse(read('workloads.json'));
  expect(environment).toMatchObject({ node: process.versions.node, etcd: expect.any(String) });
  const bursts = Object.values(data.loads).flat().flatMap(Object.values);
  expect(bursts.filter((it) => it.opsPerSecond > 0 && it.cpuUs.leaderThreads[0] > 0)).toHaveLength(
    20,
  );

  const plot = read('soak.svg');
  rmSync(join(out, 'soak.svg'));
  expect((await bench(['--redraw', `--out=${out}`])).stdout).toBe(stdout);
  expect(read('soak.svg')).toBe(plot);
});

test('durable actors count every event once, and no timer is early', async () => {
  const { stdout } = await bench(['--only=actors', `--out=${temporaryDirectory()}`]);
  expect(stdout).toMatch(/300 instances.*\| Idle \| 5 \| 0 \|.*in flight \| 5 \| 0 \|/s);
  expect(stdout).not.toMatch(/NaN|undefined|Infinity/);
});

test('Ctrl-C leaves no process and no data behind', async () => {
  const folder = temporaryDirectory();
  const args = [MAIN, '--tiny', '--only=compaction', `--out=${temporaryDirectory()}`];
  const child = spawn(process.execPath, args, { env: { ...process.env, TMPDIR: folder } });
  onTestFinished(() => void child.kill('SIGINT'));
  const peers = () =>
    readdirSync('/proc').filter((pid) => {
      try {
        return readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes(folder);
      } catch {
        return false;
      }
    });
  await until(() => peers().length === 3);
  child.kill('SIGINT');
  expect(await once(child, 'exit')).toEqual([130, null]);
  await until(() => peers().length === 0, 5000);
  expect(readdirSync(folder)).toEqual([]);
});

test('says what is missing', async () => {
  const env = { PATH: temporaryDirectory() };
  await expect(bench(['--etcd=etcd'], env)).rejects.toThrow('etcd is not on the PATH');
  await expect(bench(['--only=trim'], env)).rejects.toThrow('apt-get install golang-go');
  await expect(bench([`--against=${env.PATH}`])).rejects.toThrow('npm run build');
});
