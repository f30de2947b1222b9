/** The checks behind `/health`, `/livez`, `/readyz` and gRPC's health service. Their names are etcd's. */
import { denialOf } from '../../actors/auth/callers.ts';
import type { Service } from '../../actors/gateway/service.ts';
import { isVoter } from '../../machines/paxos/membership.ts';
import { longestRoundTripMs } from '../../machines/paxos/round-trip.ts';
import type { KvQuery } from '../../machines/state/kv/commands.ts';

/** Gives what is wrong, for a person, or nothing. */
export type Check = (service: Service) => Promise<string | undefined>;

/** Under the one second that probes commonly allow, so that they see the reason. */
const DEADLINE_MS = 900;
/** A follower's read takes two, and may wait for a batch that takes as many. */
const ROUND_TRIPS = 4;

/** Both reads fail while the disk is overdue, and while this peer's state is in dispute. */
export const serializableRead: Check = async (service) =>
  service.status().stall ?? read(service, true);

export const linearizableRead: Check = async (service) =>
  service.status().stall ?? read(service, false);

/** A peer that a majority agrees with goes on serving, and must not be taken out with the odd one. */
const dataCorruption: Check = async (service) => {
  const [alarm] = service.status().alarms;
  return alarm && (await read(service, true)) && alarm.message;
};

const nonLearner: Check = async (service) => {
  const { membership, id } = service.status();
  return isVoter(membership, id) ? undefined : 'this peer is a learner';
};

export const PROBES: Readonly<Record<'livez' | 'readyz', Readonly<Record<string, Check>>>> = {
  livez: { serializable_read: serializableRead },
  readyz: {
    data_corruption: dataCorruption,
    serializable_read: serializableRead,
    linearizable_read: linearizableRead,
    non_learner: nonLearner,
  },
};

function read(service: Service, local: boolean): Promise<string | undefined> {
  return new Promise((resolve) => {
    const { alarms, links } = service.status();
    const deadlineMs = DEADLINE_MS + ROUND_TRIPS * longestRoundTripMs(links);
    const late = alarms[0]?.message ?? `no quorum confirmed a read within ${deadlineMs} ms`;
    const timer = setTimeout(resolve, deadlineMs, late);
    service.submit({
      kind: 'query',
      body: { op: 'range', key: 'health' } satisfies KvQuery,
      forward: true,
      local,
      done(outcome) {
        clearTimeout(timer);
        // A refusal for want of a login is made at the read's place in the log, and proves as much.
        resolve(outcome.ok || denialOf(outcome) ? undefined : outcome.message);
      },
    });
  });
}
