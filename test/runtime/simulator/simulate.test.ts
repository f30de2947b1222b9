import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { Gateway } from '../../../actors/gateway/gateway.ts';
import { WalWriter } from '../../../actors/storage/wal/writer.ts';
import { MARKS, type Mark } from '../../../runtime/simulator/checkers/coverage.ts';
import { FAULTS } from '../../../runtime/simulator/faults.ts';
import { planOf } from '../../../runtime/simulator/plan.ts';
import { type SimulationOptions, simulate } from '../../../runtime/simulator/simulate.ts';
import { Totals } from '../../../runtime/simulator/sweep.ts';
import { parseTraceFile } from '../../../runtime/trace/file.ts';
import { TRACE_VERSION } from '../../../runtime/trace/trace.ts';
import { temporaryDirectory } from '../../cluster/harness.ts';
import { quorateSimulate } from './command.ts';

const hashOf = (trace) => createHash('sha256').update(JSON.stringify(trace)).digest('hex');
const traced = (seed: number) => simulate(seed, { cluster: { trace: true } });
const only = (fault: string): SimulationOptions => ({
  cluster: { size: 3, placement: 'grouped', maxLogBytes: 1 },
  faults: { [fault]: FAULTS[fault] },
});

/** The first report of which `test` is true, or that has a violation. */
async function search(options: SimulationOptions, test = (_report) => false) {
  for (let seed = 1; seed <= 60; seed++) {
    const report = await simulate(seed, options);
    if (test(report) || report.violation) return report;
  }
  throw new Error('no seed got there');
}

describe('seeds', () => {
  /** For the paths that a few seeds may miss. */
  const AIMS: Partial<Record<Mark, string>> = {
    'contested elections': 'partial partition',
    'no-ops': 'lost accepts',
    'void batches': 'revolving leaders',
    'failed downloads': 'exile',
    'torn tails': 'aimed crash',
    'disk failures': 'failing syncs',
    snapshots: 'exile',
    'hung leaders replaced': 'hung disk',
    'elections on slow disks': 'slow disks',
    'long commands': 'long command',
    'writes amid faults': 'crash',
  };
  const SCENES: [RegExp, SimulationOptions][] = [
    [/far peers/, { cluster: { size: 3, roundTripMs: 500 }, faults: {} }],
    [/narrow|full batches/, { cluster: { size: 3, linkMbps: 3 }, faults: {} }],
    [/periodic/, { cluster: { size: 1, trim: 'periodic', snapshotCount: 10 } }],
    [/wiped/, { scenario: { duty: 'lost disk' } }],
    [/rolled-back|contradicted/, { scenario: { isRolledBack: true } }],
    [/upgraded|taken back|mixed|levels/, { scenario: { isUpgraded: true } }],
    [/envelopes|transactions|watched|leases/, { scenario: { usesWholeStore: true } }],
    [/timers|effects|instances|notifications/, { scenario: { hasMachine: true } }],
    [/versions/, { scenario: { hasMachine: true, isDeployed: true, isBrief: false } }],
    [/./, { scenario: { duty: 'changes', isBrief: false } }],
  ];
  /** A flood is too costly here. */
  const reachable = MARKS.filter((mark) => !/congested|backlogged|overloaded|busy/.test(mark));

  it('pass, and reach every path that is counted', async () => {
    const totals = new Totals();
    for (let seed = 1; seed <= 8; seed++) totals.add(await simulate(seed));
    for (const mark of reachable) {
      if (totals.counts[mark] > 0) continue;
      const fault = AIMS[mark];
      const [, scene] = SCENES.find(([marks]) => marks.test(mark));
      await search(fault ? only(fault) : { cluster: { size: 3 }, ...scene }, (report) => {
        totals.add(report);
        return report.counts[mark] > 0;
      });
    }
    expect(totals.failures).toEqual([]);
    expect(reachable.filter((mark) => totals.counts[mark] === 0)).toEqual([]);
  });

  it('choose every size and placement', () => {
    const plans = Array.from({ length: 3000 }, (_, seed) => planOf(seed));
    expect(new Set(plans.map(({ size }) => size))).toEqual(new Set([1, 2, 3, 4, 5, 6, 7, 16]));
    expect(new Set(plans.map(({ placement }) => placement)).size).toBe(2);
  });
});

describe('a seed', () => {
  it('gives one trace, even beside other runs or in another process', async () => {
    const file = join(temporaryDirectory(), 'trace.json');
    const command = await quorateSimulate('--seed', '2', '--steps', '3', '--trace', file);
    expect(command).toMatchObject({ code: 0, stdout: expect.stringContaining('passed') });

    const [first, other, again] = await Promise.all([2, 3, 2].map(traced));
    expect(hashOf(again.trace)).toBe(hashOf(first.trace));
    expect(hashOf(parseTraceFile(readFileSync(file, 'utf8')))).toBe(hashOf(first.trace));
    expect(hashOf(other.trace.steps)).not.toBe(hashOf(first.trace.steps));
  });

  it('runs the same with no trace, and its trace shows the roles move', async () => {
    const { trace, ...report } = await traced(2);
    expect(await simulate(2)).toEqual(report);
    expect(trace.version).toBe(TRACE_VERSION);
    const kinds = trace.steps.map(({ event }) => event.kind);
    expect(kinds).toEqual(expect.arrayContaining(['start', 'timer', 'deliver', 'call', 'reply']));
    const moves = trace.steps.flatMap((step) => step.moves);
    expect(moves).toContainEqual(expect.objectContaining({ role: 'prepareLoop', state: 'leader' }));
    expect(moves.findLast(({ role }) => role === 'acceptor').context.promised).toMatch(/^\d+\.\d/);
  });
});

it("records a role's move under a step of its own peer, however threads interleave", async () => {
  const { trace } = await simulate(6, { cluster: { trace: true, placement: 'per-role' } });
  const strays = trace.steps.filter(({ event, moves }) =>
    moves.some(({ peer }) => peer !== (event.to ?? event.peer)),
  );
  expect(strays).toEqual([]);
});

it('neither stops a peer nor cuts a link when it is given no faults', async () => {
  for (let seed = 1; seed <= 3; seed++) {
    const { trace } = await simulate(seed, { cluster: { trace: true, size: 3 }, faults: {} });
    const faults = trace.steps.map(({ event }) => event.fault);
    expect(
      faults.filter((fault) => fault === 'crash' || fault === 'cut'),
      `seed ${seed}`,
    ).toEqual([]);
  }
});

describe('a bug that is put in', () => {
  afterEach(() => vi.restoreAllMocks());
  const { submit } = Gateway.prototype;

  it('is caught if the log reports a sync that it did not make', async () => {
    vi.spyOn(WalWriter.prototype, 'append').mockImplementation((_, synced) => synced());
    const { violation } = await search(only('blackout'));
    expect(violation.invariant).toMatch(/votes survive a crash|promises never fall/);
  });

  it('is caught if the gateway passes an unknown outcome off as a refusal', async () => {
    vi.spyOn(Gateway.prototype, 'submit').mockImplementation(function (request) {
      const deny = (outcome) =>
        request.done(outcome.ok ? outcome : { ...outcome, code: 'stopping' });
      submit.call(this, { ...request, done: deny });
    });
    const { violation } = await search(only('revolving leaders'));
    expect(violation.invariant).toBe('linearizability');
  });

  it.each([
    [2, 'one reply per request'],
    [0, 'progress'],
  ])('is caught if the gateway answers %i times', async (times, invariant) => {
    vi.spyOn(Gateway.prototype, 'submit').mockImplementation(function (request) {
      const done = (outcome) => Array.from({ length: times }, () => request.done(outcome));
      submit.call(this, { ...request, done });
    });
    const { violation } = await search({ cluster: { size: 1 }, faults: {} });
    expect(violation.invariant).toBe(invariant);
  });
});

it('refuses a range of seeds that falls', async () => {
  const { code, stderr } = await quorateSimulate('--seeds', '9..3');
  expect([code, stderr]).toEqual([2, expect.stringContaining('a rising range')]);
});
