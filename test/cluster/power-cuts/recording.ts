/** A cluster whose peer 0 has its disk recorded, and the check of what power cuts leave of it. */
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { crc32 } from 'node:zlib';
import { expect, onTestFinished } from 'vitest';
import {
  readRoster,
  statePath,
  walPath,
} from '../../../actors/storage/data-directory/data-directory.ts';
import { fileDisk } from '../../../actors/storage/file-disk.ts';
import { levelBackend, StateStore } from '../../../actors/storage/state/state-store.ts';
import { openWal } from '../../../actors/storage/wal/wal.ts';
import { claimDirectory } from '../../../runtime/node/claim.ts';
import { checkSettings, type Options } from '../../../runtime/settings/settings.ts';
import { Dice } from '../../../runtime/simulator/world/random.ts';
import { createCluster, type TestCluster, temporaryDirectory } from '../harness.ts';
import { type Luck, Trace } from './trace.ts';

/** Multiplies the cuts at each kind of moment. They take the kinds of luck in turn. */
export const TIMES = Number(process.env.CUTS_TIMES ?? 1);
const SEED = Number(process.env.CUTS_SEED ?? 1);
/** Opening a rebuilt folder takes dozens of syncs, which prove nothing. */
const SCRATCH = fs.existsSync('/dev/shm') ? '/dev/shm' : tmpdir();

const base64 = (text) => Buffer.from(text).toString('base64');
const always = () => true;
const never = () => false;

const LUCKS: Record<string, (dice: Dice) => Luck> = {
  'nothing unsynced': () => ({ name: never, sector: never, size: never }),
  'data without names': () => ({ name: never, sector: always, size: always }),
  'names without data': () => ({ name: always, sector: never, size: always }),
  'data without sizes': () => ({ name: always, sector: always, size: never }),
  'some of everything': (dice) => {
    const toss = () => dice.chance(0.5);
    return { name: toss, sector: toss, size: toss };
  },
};

interface Acknowledged {
  readonly key: string;
  readonly value: string;
  /** The length of the trace when the client had its reply. */
  readonly at: number;
}

export interface Opened {
  readonly cut: number;
  readonly identity: { clusterId: string; incarnation: string };
  readonly roster: object;
  readonly lastExecuted: number;
  /** How many of the writes that were ever acknowledged it holds. */
  readonly held: number;
}

interface Cuts {
  readonly from?: number;
  readonly perMoment?: number;
  /** For the start after the cut. */
  readonly settings?: Options;
  /** Says what else is wrong, if anything. */
  readonly check?: (opened: Opened) => string | undefined | false;
}

export class Recording {
  readonly cluster: TestCluster;
  readonly root: string;
  /** Records any process that has it. */
  readonly env: NodeJS.ProcessEnv;
  readonly acknowledged: Acknowledged[] = [];
  #writes = 0;

  private constructor(cluster: TestCluster, root: string, env: NodeJS.ProcessEnv) {
    this.cluster = cluster;
    this.root = root;
    this.env = env;
  }

  static async create(size: number, settings: Options = {}) {
    const folder = fs.realpathSync(temporaryDirectory());
    const [library, root] = [join(folder, 'recorder.so'), join(folder, 'disk')];
    const source = fileURLToPath(new URL('recorder.c', import.meta.url));
    execFileSync('cc', ['-shared', '-fPIC', '-o', library, source, '-ldl', '-lpthread']);
    fs.mkdirSync(root);
    fs.writeFileSync(`${root}.trace`, '');
    const env = { LD_PRELOAD: library, RECORDED_ROOT: root, UV_USE_IO_URING: '0' };
    return new Recording(await createCluster(size, settings, env), root, env);
  }

  get dataDir() {
    return join(this.root, 'data');
  }

  get now() {
    return fs.statSync(`${this.root}.trace`).size;
  }

  start(overrides: Options = {}) {
    return this.cluster.startPeer(0, { dataDir: this.dataDir, ...overrides });
  }

  /** Fails the next such call, once. */
  inject(fault: 'ENOSPC' | 'EIO' | 'kill', call: string, glob: string, lasts = false) {
    const order = `${constants.errno[fault] ?? 0} ${call} ${glob} ${Number(lasts)}`;
    fs.writeFileSync(`${this.root}.draft`, order);
    fs.renameSync(`${this.root}.draft`, `${this.root}.fault`);
  }

  endFault() {
    fs.rmSync(`${this.root}.fault`);
  }

  get isFaultPending() {
    return fs.existsSync(`${this.root}.fault`);
  }

  /** A request in etcd's JSON. Undefined if it fails. */
  async post(route: string, fields = {}, seat = 0) {
    const url = `http://${this.cluster.endpoint(seat)}/v3/${route}`;
    const request = { method: 'POST', body: JSON.stringify(fields) };
    return fetch(url, request)
      .then((response) => (response.ok ? response.json() : undefined))
      .catch(() => undefined);
  }

  /** Writes a new key, twice, so that its first value goes into history. Gives the revision. */
  async write(bytes: number, seat = 0) {
    const key = `<write ${this.#writes++}>`;
    await this.post('kv/put', { key: base64(key), value: base64('.'.repeat(bytes)) }, seat);
    const value = `value of ${key}`;
    const reply = await this.post('kv/put', { key: base64(key), value: base64(value) }, seat);
    if (reply) this.acknowledged.push({ key, value, at: this.now });
    return reply?.header.revision;
  }

  async expectServed() {
    const range = { key: base64('<'), range_end: base64('=') };
    const { kvs } = await this.post('kv/range', range);
    const served = new Set(kvs.map(({ value }) => Buffer.from(value, 'base64').toString()));
    expect(this.acknowledged.filter(({ value }) => !served.has(value))).toEqual([]);
  }

  /**
   * Cuts the power at each kind of moment in the trace, and gives those kinds. What is left must
   * open as it does in a starting peer, and hold each write that had been acknowledged.
   */
  async cutPower({ from = 0, perMoment = 1, settings = {}, check }: Cuts = {}) {
    const trace = new Trace(fs.readFileSync(`${this.root}.trace`));
    const scratch = fs.mkdtempSync(join(SCRATCH, 'quorate-cut-'));
    onTestFinished(() => fs.rmSync(scratch, { recursive: true, force: true }));
    const rebuild = (cut: number, luck: Luck) => {
      fs.rmSync(scratch, { recursive: true });
      fs.mkdirSync(scratch);
      trace.rebuild(scratch, cut, luck);
    };
    rebuild(this.now, { name: always, sector: always, size: always });
    expect(filesIn(scratch), 'the trace has every change').toEqual(filesIn(this.root));

    const dice = new Dice(SEED);
    const moments = momentsOf(trace, from);
    const failures = [];
    const lucks = Object.entries(LUCKS);
    let turn = SEED;
    for (const [moment, cuts] of moments) {
      for (let time = 0; time < perMoment * TIMES; time++) {
        const [left, luck] = lucks[turn++ % lucks.length];
        const cut = cuts[dice.integer(0, cuts.length - 1)];
        rebuild(cut, luck(dice));
        const failure = await this.#open(join(scratch, 'data'), cut, settings).then(
          (opened) => check?.(opened),
          (error) => error.message,
        );
        if (failure) failures.push(`after ${moment}, leaving ${left}: ${failure}`);
      }
    }
    if (process.env.CUTS_TIMES)
      console.log(`${turn - SEED} cuts at ${moments.size} kinds of moment`);
    expect(failures).toEqual([]);
    return [...moments.keys()];
  }

  /** Fills the folder with what a cut at this moment leaves at worst. */
  loseUnsynced(folder: string) {
    const trace = new Trace(fs.readFileSync(`${this.root}.trace`));
    trace.rebuild(folder, this.now, { name: never, sector: never, size: never });
  }

  async #open(dataDir: string, cut: number, settings: Options): Promise<Opened> {
    const peers = this.cluster.seats.map((seat) => this.cluster.peerAddress(seat));
    const { identity, close } = await claimDirectory(
      checkSettings({ id: 0, peers, dataDir, logLevel: 'silent', ...settings }),
    );
    try {
      const disk = fileDisk(walPath(dataDir));
      const { wal, recovered } = openWal({ disk, identity, fail: never });
      wal.close();
      const backend = levelBackend(statePath(dataDir));
      const { store, checkpoint } = await StateStore.open(backend, { identity });
      const { lastExecuted } = checkpoint;
      const stored = [...store.keys('k')].map((key) => Buffer.from(store.get(key)));
      await store.close();
      if (recovered.trimmed > lastExecuted) throw new Error('the log is trimmed past the state');
      // Only the slots after the checkpoint will be executed again.
      const logged = recovered.instances
        .filter(({ index, value }) => index > lastExecuted && value.kind === 'batch')
        .map(({ value }) => value.commands);
      const all = Buffer.concat([...stored, ...logged]);
      const lacking = this.acknowledged.filter(({ value }) => !all.includes(value));
      const lost = lacking.find(({ at }) => at <= cut);
      if (lost) throw new Error(`${lost.key} is lost`);
      const held = this.acknowledged.length - lacking.length;
      return { cut, identity, roster: readRoster(dataDir), lastExecuted, held };
    } finally {
      await close();
    }
  }
}

/** The places just after each call, grouped by the call and its file, whatever their numbers. */
function momentsOf({ calls }: Trace, from: number) {
  const moments = new Map<string, number[]>();
  for (const [at, { kind, path, end, isOverEnd }] of calls.entries()) {
    if (end <= from) continue;
    // A sync changes nothing until it ends, so the moment of its start is that of the call before.
    if (kind === 'sync' || (kind === 'write' && calls[at + 1]?.kind === 'write')) continue;
    const moment = `${isOverEnd ? 'write over the end of' : kind} ${path.replace(/\d[\dTZ-]*/g, 'N')}`;
    moments.set(moment, [...(moments.get(moment) ?? []), end]);
  }
  return moments;
}

function filesIn(folder: string) {
  return fs
    .readdirSync(folder, { recursive: true })
    .map(String)
    .filter((name) => !/\bLOG/.test(name))
    .sort()
    .map((name) => {
      const path = join(folder, name);
      return fs.statSync(path).isFile() ? `${name} ${crc32(fs.readFileSync(path))}` : name;
    });
}
