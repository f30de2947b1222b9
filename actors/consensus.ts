/** Starts the four roles that agree on the log. */

import { acceptor } from '../machines/paxos/acceptor/chart.ts';
import { commitLoop } from '../machines/paxos/commit-loop/chart.ts';
import { type AcceptorRecord, EMPTY_RECORD } from '../machines/paxos/durable.ts';
import { prepareLoop } from '../machines/paxos/prepare-loop/chart.ts';
import { proposer } from '../machines/paxos/proposer/chart.ts';
import { AcceptorMonitor } from './disk-monitor/acceptor-monitor.ts';
import { type Host, type RoleActor, startRole } from './host/role.ts';

/** Where the acceptor's state outlives the process, and what was found there. */
export interface AcceptorStorage {
  readonly recovered: AcceptorRecord;
  readonly wal: { append(record: AcceptorRecord, synced: () => void): void };
}

/** The paper's setting: a peer that stops has lost its state. */
export const VOLATILE: AcceptorStorage = {
  recovered: EMPTY_RECORD,
  wal: { append: (_, synced) => synced() },
};

export function startPrepareLoop(host: Host, wasDialled = false): RoleActor<'prepareLoop'> {
  const { commitIntervalMs } = host.tuning;
  return startRole(host, prepareLoop, { self: host.identity.id, commitIntervalMs, wasDialled });
}

export function startProposer(host: Host): RoleActor<'proposer'> {
  const { commitIntervalMs } = host.tuning;
  return startRole(host, proposer, { self: host.identity.id, commitIntervalMs });
}

export function startCommitLoop(host: Host): RoleActor<'commitLoop'> {
  const { commitIntervalMs, timeouts } = host.tuning;
  return startRole(host, commitLoop, { self: host.identity.id, commitIntervalMs, timeouts });
}

export function startAcceptor(host: Host, storage: AcceptorStorage): RoleActor<'acceptor'> {
  const { router, tuning } = host;
  const { wal, recovered } = storage;
  const self = host.identity.id;
  const monitor = new AcceptorMonitor(host, () => actor.getSnapshot().context);
  const synced = (): void => {
    monitor.endSync();
    router.send(self, 'acceptor', { type: 'synced' });
  };
  router.bind('disk', ({ record }) => {
    monitor.beginSync();
    wal.append(record, synced);
  });
  router.bind('monitor', (message) => monitor.receive(message));
  const { trim, minLogBytes, maxLogBytes, pageBytes } = tuning;
  const input = { self, recovered, policy: { trim, minLogBytes, maxLogBytes }, pageBytes };
  const actor: RoleActor<'acceptor'> = startRole(host, acceptor, input);
  const close = (): void => monitor.close();
  // XState throws an error again, uncaught, if any subscriber has no handler for it.
  actor.subscribe({ complete: close, error: close });
  return actor;
}
