/** What an operator is told when states differ. */
import { InvariantError } from '../../machines/invariant.ts';
import { type PeerId, seatOf } from '../../machines/paxos/membership.ts';
import { ExpelledError } from '../host/operator-error.ts';

const CAUSES =
  "The usual causes are a disk that was rolled back to an earlier copy, a machine's module that " +
  'was changed, and a machine that is not deterministic';

/** Paxos keeps these unless an acceptor has forgotten a promise, a vote or a save that it reported. */
const CONFLICTS = [
  'a chosen slot keeps its value',
  'a ballot has one value for a slot',
  'only executed instances are trimmed',
];

export function alarmMessage(self: PeerId, other: PeerId, slot: number): string {
  return (
    `the state of peer ${seatOf(other)} differs from that of peer ${seatOf(self)} by slot ${slot}. ` +
    `${CAUSES}. A peer that a majority contradicts stops: mend the cause, and start it with ` +
    '--replace. If no majority agrees, no peer serves: start any that are down, or else stop all, ' +
    'start the one to keep with --force-new-cluster, and join the others to it with no data'
  );
}

/** An ExpelledError, so that `--replace` mends it. */
export function contradicted(self: PeerId, majority: readonly PeerId[], slot: number): Error {
  const others = majority.map(seatOf).sort().join(', ');
  return new ExpelledError(
    `The state of peer ${seatOf(self)} has diverged by slot ${slot} from that of a majority ` +
      `(${others}), so it stops. ${CAUSES}. If another peer was rolled back, this one may hold ` +
      'writes that the others have lost: `quorate snapshot save FILE --data-dir DIR` copies them. ' +
      'Mend the cause, and start this peer with --replace, which sets its data aside.',
  );
}

/** Undefined unless `error` says that the peers' logs contradict each other. */
export function explainConflict(error: Error): string | undefined {
  if (!(error instanceof InvariantError)) return undefined;
  if (!CONFLICTS.some((claim) => error.message.endsWith(claim))) return undefined;
  return (
    `The peers' logs have diverged (${error.message}), so this peer stops. The usual cause is that ` +
    "some peer's disk was rolled back to an earlier copy. Start this peer again. If it stops " +
    'again while the others serve, move its data aside and start it with --replace.'
  );
}
