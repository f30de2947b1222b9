import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { crc32 } from 'node:zlib';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { OperatorError } from '../../../actors/host/operator-error.ts';
import {
  checkIdentity,
  foundingIdentity,
  openDataDirectory,
  readRoster,
  saveRoster,
  statePath,
  walPath,
} from '../../../actors/storage/data-directory/data-directory.ts';
import { DamageError } from '../../../actors/storage/errors.ts';
import { MAX_PEERS } from '../../../machines/paxos/membership.ts';

const peers = ['a:1', 'b:2', 'c:3'];
const identity = foundingIdentity({ id: 1, peers });

let dir: string;
beforeEach(() => {
  const root = fs.mkdtempSync(join(tmpdir(), 'quorate-data-'));
  dir = join(root, 'peers', 'one');
  return () => fs.rmSync(root, { recursive: true });
});

const writeLog = async () => fs.writeFileSync(join(walPath(dir), 'log'), 'votes');

async function opened<Result>(use: (d: Awaited<ReturnType<typeof openDataDirectory>>) => Result) {
  const directory = await openDataDirectory(dir);
  try {
    return await use(directory);
  } finally {
    await directory.close();
  }
}
const create = () => opened((directory) => directory.create(identity, writeLog));
const storedIdentity = () => opened((directory) => directory.identity);

async function expectRefusal(message: RegExp) {
  const error = await openDataDirectory(dir).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(OperatorError);
  expect(error.message).toMatch(message);
}

/** Another process, which tries to take the same lock and then waits. */
async function rival() {
  const script = `new (require('classic-level').ClassicLevel)(process.argv[1]).open()
    .then(() => 'locked', (error) => error.cause.code).then(console.log); process.stdin.resume()`;
  const child = spawn(process.execPath, ['-e', script, join(dir, 'lock')]);
  onTestFinished(() => void child.kill('SIGKILL'));
  return { child, said: String(await once(child.stdout, 'data')).trim() };
}

test('a new directory keeps its identity and roster, in private files', async () => {
  expect(await storedIdentity()).toBeUndefined();
  await create();
  expect(await storedIdentity()).toEqual(identity);
  expect(readRoster(dir)).toEqual({});
  saveRoster(dir, { 0: 'x', 18: 'y' });
  expect(readRoster(dir)).toEqual({ 0: 'x', 18: 'y' });
  const mode = (name: string) => fs.statSync(join(dir, name)).mode & 0o777;
  expect(['.', 'wal', 'state', 'lock'].map(mode)).toEqual([0o700, 0o700, 0o700, 0o700]);
  expect(['identity', 'roster'].map(mode)).toEqual([0o600, 0o600]);
});

test('an unfinished first start leaves a directory that is new', async () => {
  const crash = () => writeLog().then(() => Promise.reject(new Error('crash')));
  await expect(opened((directory) => directory.create(identity, crash))).rejects.toThrow('crash');
  expect(await storedIdentity()).toBeUndefined();
  await opened((directory) => directory.create(identity, async () => {}));
  expect(fs.readdirSync(walPath(dir))).toEqual([]);
});

describe('the lock', () => {
  test('refuses this process by any path, and still holds against others', async () => {
    await opened(async () => {
      await expectRefusal(/in use.*--data-dir/);
      fs.symlinkSync(dir, `${dir}-link`);
      await expect(openDataDirectory(`${dir}-link`)).rejects.toThrow('in use');
      expect((await rival()).said).toBe('LEVEL_LOCKED');
    });
  });

  /** A thread that tries to take the directory, and then waits. */
  async function thread(path = dir) {
    const script = `const { parentPort, workerData: { module, path } } = require('node:worker_threads');
      import(module).then((it) => it.openDataDirectory(path)).then((directory) => {
        parentPort.on('message', () => directory.close());
        return 'locked';
      }, (error) => error.message).then((said) => parentPort.postMessage(said));`;
    const module = new URL(
      '../../../dist/actors/storage/data-directory/data-directory.js',
      import.meta.url,
    ).href;
    const worker = new Worker(script, { eval: true, workerData: { module, path } });
    onTestFinished(async () => void (await worker.terminate()));
    return { worker, said: (await once(worker, 'message'))[0] };
  }

  test('refuses another thread, and still holds against others', async () => {
    await opened(async () => {
      fs.symlinkSync(dir, `${dir}-link`);
      expect((await thread(`${dir}-link`)).said).toMatch('in use');
      expect((await rival()).said).toBe('LEVEL_LOCKED');
    });
  });

  test('refuses this process after the directory has been moved', async () => {
    await opened(async () => {
      fs.renameSync(dir, `${dir}-moved`);
      dir = `${dir}-moved`;
      await expectRefusal(/in use/);
      expect((await rival()).said).toBe('LEVEL_LOCKED');
    });
  });

  test('goes to one of several threads, and is freed when that one is terminated', async () => {
    const threads = await Promise.all([thread(), thread(), thread()]);
    const winners = threads.filter(({ said }) => said === 'locked');
    expect(winners).toHaveLength(1);
    expect((await rival()).said).toBe('LEVEL_LOCKED');
    await winners[0].worker.terminate();
    await opened(async () => expect((await rival()).said).toBe('LEVEL_LOCKED'));
    expect(fs.readdirSync(join(dir, 'lock')).join()).not.toMatch('claim');
  });

  test('is freed by kill -9', async () => {
    await create();
    const { child, said } = await rival();
    expect(said).toBe('locked');
    await expectRefusal(/in use/);
    child.kill('SIGKILL');
    await once(child, 'exit');
    expect(await storedIdentity()).toEqual(identity);
  });

  test('mends its own files', async () => {
    await create();
    fs.writeFileSync(join(dir, 'lock', 'CURRENT'), '');
    expect(await storedIdentity()).toEqual(identity);
  });
});

describe('refuses', () => {
  test('a file, or a path through one', async () => {
    fs.mkdirSync(join(dir, '..'));
    fs.writeFileSync(dir, '');
    await expectRefusal(/not a directory/);
    dir = join(dir, 'below');
    await expectRefusal(/not a directory/);
  });

  test('unrelated files, untouched, but not lost+found', async () => {
    fs.mkdirSync(join(dir, 'lost+found'), { recursive: true });
    fs.writeFileSync(join(dir, 'thesis.tex'), '');
    await expectRefusal(/"thesis.tex".*empty or new/);
    expect(fs.readdirSync(dir)).toEqual(['lost+found', 'thesis.tex']);
    fs.rmSync(join(dir, 'thesis.tex'));
    expect(await storedIdentity()).toBeUndefined();
  });

  test('a newer format, and lets go of the lock', async () => {
    await create();
    const line = '{"format":2}';
    const checksum = crc32(line).toString(16).padStart(8, '0');
    fs.writeFileSync(join(dir, 'identity'), `${line}\n${checksum}\n`);
    await expectRefusal(/format 2.*newer/);
    await expectRefusal(/format 2.*newer/);
  });
});

describe('damage', () => {
  test.each(['identity', 'roster', 'wal', 'state'])('a missing %s is named', async (name) => {
    await create();
    fs.writeFileSync(join(dir, 'periodic.snapshot'), '');
    fs.rmSync(join(dir, name), { recursive: true });
    const error = await storedIdentity().catch((thrown) => thrown);
    expect(error).toBeInstanceOf(DamageError);
    expect(error.message).toContain(`${name} is missing`);
    await expect(create()).rejects.toThrow('only a new data directory');
  });

  test('a flipped bit in the identity or the roster is noticed', async () => {
    await create();
    for (const name of ['identity', 'roster']) {
      const bytes = fs.readFileSync(join(dir, name));
      bytes[10] ^= 2;
      fs.writeFileSync(join(dir, name), bytes);
    }
    await expect(storedIdentity()).rejects.toThrow(DamageError);
    expect(() => readRoster(dir)).toThrow(DamageError);
  });
});

describe('setting aside', () => {
  test('keeps everything, of a damaged directory too, and can be repeated', async () => {
    await create();
    fs.rmSync(statePath(dir), { recursive: true });
    const folders = await opened(async (directory) => {
      const damaged = directory.setAside();
      expect(directory.identity).toBeUndefined();
      await directory.create(identity, writeLog);
      return [damaged, directory.setAside()];
    });
    expect(fs.readdirSync(dir)).toEqual(['lock', ...folders.map((folder) => basename(folder))]);
    for (const folder of folders) expect(fs.readdirSync(walPath(folder))).toEqual(['log']);
    expect(await storedIdentity()).toBeUndefined();
  });

  test('is finished after a crash', async () => {
    await create();
    fs.mkdirSync(join(dir, 'replaced.partial'));
    fs.renameSync(walPath(dir), join(dir, 'replaced.partial', 'wal'));
    expect(await storedIdentity()).toBeUndefined();
    const [, folder] = fs.readdirSync(dir);
    expect(fs.readdirSync(join(dir, folder))).toEqual(['identity', 'roster', 'state', 'wal']);
  });
});

describe('identities', () => {
  const other = foundingIdentity({ id: 1, peers, clusterToken: 'other' });

  test('founders agree on the cluster id, which depends on the token and the peers', () => {
    const second = foundingIdentity({ id: 2, peers });
    expect(second).toMatchObject({ clusterId: identity.clusterId, address: 'c:3' });
    expect(second.incarnation).not.toBe(identity.incarnation);
    expect(other.clusterId).not.toBe(identity.clusterId);
    expect(foundingIdentity({ id: 1, peers: peers.slice(1) }).clusterId).not.toBe(
      identity.clusterId,
    );
  });

  test('a mismatch names both clusters or both seats', () => {
    expect(() => checkIdentity(identity, other, dir)).toThrow(
      new RegExp(`${identity.clusterId}.*${other.clusterId}.*--peers a:1,b:2,c:3`),
    );
    expect(() => checkIdentity(identity, { ...identity, id: 2 }, dir)).toThrow(
      /peer 1, not peer 2.*--id 1/,
    );
  });

  test('a later peer is matched by seat alone', () => {
    const later = { ...identity, id: MAX_PEERS + 1, founders: { version: 0, members: [] } };
    expect(() => checkIdentity(later, other, dir)).not.toThrow();
    expect(() => checkIdentity(later, { ...other, id: 2 }, dir)).toThrow('peer 1, not peer 2');
  });
});
