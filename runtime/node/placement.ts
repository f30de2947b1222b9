/** Which thread hosts which roles and ports. Actors share no state, so this is all that differs. */
import type { Address } from '../../machines/paxos/messages.ts';
import type { Settings } from '../settings/settings.ts';

/** Each thread's name, and the addresses that it hosts. */
export type Placement = Readonly<Record<string, readonly Address[]>>;

// A role's ports call into it directly, so they stay with it.
const ACCEPTOR: Address[] = ['acceptor', 'disk', 'monitor', 'links'];
const MEMBERSHIP: Address[] = ['operation', 'liveness', 'handover', 'admin'];
const EXECUTOR: Address[] = ['executor', 'gateway', 'store', 'snapshots', ...MEMBERSHIP];

export const PLACEMENTS: Record<Settings['placement'], Placement> = {
  grouped: {
    consensus: ['prepareLoop', 'proposer', 'commitLoop', ...ACCEPTOR],
    executor: EXECUTOR,
  },
  'per-role': {
    prepareLoop: ['prepareLoop'],
    proposer: ['proposer'],
    commitLoop: ['commitLoop'],
    acceptor: ACCEPTOR,
    executor: EXECUTOR,
  },
};
