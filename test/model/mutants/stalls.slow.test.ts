/** The cases of hung disks and of leases must each fail when the rule that they are about is taken out. */
import { expect, test } from 'vitest';
import { importMutant } from '../../../runtime/explorer/bugs/mutate.ts';
import { CASES as DISK_CASES } from '../../runtime/simulator/hung-disks-cases.ts';
import { CASES as LEASE_CASES } from '../../runtime/simulator/leases-cases.ts';

const CASES = { ...DISK_CASES, ...LEASE_CASES };
const COMPARISON = 'actors/disk-monitor/comparison.ts';
const EXPIRY = 'actors/leases/expiry.ts';

test.each([
  {
    bug: 'a leader that never gives way',
    patch: { file: COMPARISON, find: 'return best.id;', replace: 'return undefined;' },
    cases: ['syncs hang gives way', 'saves hang gives way', 'executor is blocked'],
  },
  {
    bug: 'a leader that gives way however slow the others are',
    patch: { file: COMPARISON, find: 'MARGIN[work] * othersMs', replace: '0' },
    cases: ['all slow', 'a long command causes no election', 'that a quorum needs'],
  },
  {
    bug: 'a gateway that goes on believing a blocked thread',
    patch: {
      file: 'actors/disk-monitor/executor-monitor.ts',
      find: "router.send(identity.id, 'gateway', LEADERLESS);",
      replace: '',
    },
    cases: ['acceptor is blocked'],
  },
  {
    bug: 'a stalled peer that stands at once',
    patch: {
      file: 'machines/paxos/acceptor/abstention.ts',
      find: 'abstentions < MAX_ABSTENTIONS',
      replace: 'false',
    },
    cases: ['leaves elections to the others'],
  },
  {
    bug: 'a stalled peer that never stands',
    patch: {
      file: 'machines/paxos/acceptor/abstention.ts',
      find: 'abstentions < MAX_ABSTENTIONS',
      replace: 'true',
    },
    cases: ['still elect a leader'],
  },
  {
    bug: 'an election that restarts every lease',
    patch: { file: EXPIRY, find: ' && totalMs < MAX_TTLS * ttlMs', replace: '' },
    cases: ['leaders keep changing', 'keeps restarting'],
  },
  {
    bug: 'a leader that proposes no ticks',
    patch: { file: EXPIRY, find: 'this.#timekeeper.tick(TICK_INTERVAL_MS);', replace: '' },
    cases: ['keeps restarting', 'takes a snapshot in'],
  },
  {
    bug: 'leases that count the time of a stall',
    patch: {
      file: 'actors/time/served-clock.ts',
      find: 'Math.max(0, untilMs - fromMs);\n    if (nowMs - fromMs > OUTAGE_MS)',
      replace: 'nowMs - fromMs;\n    if (false)',
    },
    cases: ['does not count against a lease'],
  },
])('$bug is caught', async ({ patch, cases }) => {
  const { Cluster } = await importMutant('runtime/simulator/cluster.ts', [patch]);
  for (const words of cases) {
    const [, run] = Object.entries(CASES).find(([name]) => name.includes(words));
    await expect(run(Cluster), words).rejects.toThrow(/expected|in vain/);
  }
});

test("the simulator's lease workload notices a lease that elections keep alive", async () => {
  const patch = { file: EXPIRY, find: ' && totalMs < MAX_TTLS * ttlMs', replace: '' };
  const { Cluster } = await importMutant('runtime/simulator/cluster.ts', [patch]);
  await expect(
    CASES['the lease workload passes while leaders keep changing'](Cluster),
  ).rejects.toThrow('no lease outlasts twice its TTL');
});

test.each([
  {
    bug: 'an expiry that outlives the renewal that overtook it',
    file: 'machines/state/kv/leases.ts',
    find: '?.renewal !== request.renewal',
    replace: ' === undefined',
  },
  {
    bug: 'a renewal that is granted after its expiry',
    file: 'machines/state/kv/leases.ts',
    find: 'if (old === undefined) return { revision: head.revision };',
    replace: 'if (old === undefined) return { revision: head.revision, lease: { id } };',
  },
  {
    bug: 'a renewal that only the leader times',
    file: EXPIRY,
    find: 'if (old) this.#clear(old);',
    replace: `if (old && !this.#isLeader) return void (old.renewal = timer.renewal);
      if (old) this.#clear(old);`,
  },
])("the simulator's lease workload notices $bug", async (patch) => {
  const { Cluster } = await importMutant('runtime/simulator/cluster.ts', [patch]);
  const [, run] = Object.entries(CASES).find(([name]) => name.includes('renewals race'));
  await expect(run(Cluster)).rejects.toThrow('no lease expires early');
});
