/** Which changes of membership are allowed, and what each leads to. */
import { ID_SPACE } from './ballot.ts';
import { MAX_PEERS, type Member, type Membership, type PeerId, seatOf } from './membership.ts';
import { isQuorum, type Votes } from './quorum.ts';

/** A peer with no state asks for an id. Its incarnation goes in the log, so no other can have it. */
export interface Join {
  readonly kind: 'join';
  readonly address: string;
  readonly incarnation: string;
  /** Whether it may take a new seat, and whether it may take a voter's at the same address. */
  readonly mayAdd: boolean;
  readonly mayReplace: boolean;
}

export type Change =
  /** Makes a seat for a learner, which the peer that joins with this address claims. */
  | { readonly kind: 'add'; readonly address: string; readonly staysLearner?: boolean }
  | { readonly kind: 'remove'; readonly id: PeerId }
  /** Removes a peer and, in the same step, offers its seat to a learner. */
  | { readonly kind: 'replace'; readonly id: PeerId; readonly address?: string }
  | { readonly kind: 'promote'; readonly id: PeerId }
  | {
      readonly kind: 'update';
      readonly id: PeerId;
      readonly address?: string;
      readonly clientAddress?: string;
      readonly name?: string;
    }
  | Join;

/** What the leader's heartbeats have shown. */
export interface Liveness {
  readonly membership: Membership;
  readonly answering: Votes;
  /** Those that answer, and had committed all that the leader had one heartbeat earlier. */
  readonly caughtUp: Votes;
}

export interface Plan {
  /** The very same object as before, if there is nothing to do. */
  readonly membership: Membership;
  /** The member as the change leaves it or, if it removes one, as it was. */
  readonly member: Member;
}

export interface Objection {
  readonly code: 'no-such-member' | 'duplicate' | 'no-quorum' | 'not-ready' | 'not-allowed';
  readonly message: string;
}

export function plan(change: Change, liveness: Liveness): Plan | Objection {
  const planned = draft(change, liveness);
  if ('code' in planned || planned.membership === liveness.membership) return planned;
  return objectionTo(planned, liveness) ?? planned;
}

/** Whether `membership`, which may be later than the planned one, shows that the plan was chosen. */
export function hasTakenEffect(change: Change, { member }: Plan, membership: Membership): boolean {
  const now = membership.members.find(({ id }) => id === member.id);
  if (change.kind === 'remove') return now === undefined;
  if (now?.address !== member.address) return false;
  if (change.kind === 'join') return now.incarnation === change.incarnation;
  if (change.kind === 'update') {
    return now.clientAddress === member.clientAddress && now.name === member.name;
  }
  return change.kind !== 'promote' || now.voter;
}

/** Who may take over from the leader: the voter asked for, or else the first that has caught up. */
export function successor(
  { membership, caughtUp }: Liveness,
  leader: PeerId,
  wanted?: PeerId,
): Member | Objection {
  const voters = membership.members.filter(({ id, voter }) => voter && id !== leader);
  const eligible = voters.filter(({ id }) => id === (wanted ?? id));
  const [found] = caughtUp.flatMap((id) => eligible.filter((voter) => voter.id === id));
  if (found) return found;
  if (wanted === undefined) {
    if (voters.length === 0) return object('not-allowed', 'there is no other voter to lead');
    return object('not-ready', 'no other voter is up and has caught up; start one, or wait');
  }
  if (!membership.members.some(({ id }) => id === wanted)) return noSuchMember(wanted);
  if (eligible.length > 0) return notCaughtUp(wanted);
  return object('not-allowed', `peer ${seatOf(wanted)} is a learner; promote it first`);
}

function draft(change: Change, liveness: Liveness): Plan | Objection {
  const { membership, caughtUp } = liveness;
  if (change.kind === 'join') return draftJoin(change, liveness);
  if (change.kind === 'add') {
    const { address, staysLearner } = change;
    return seat(membership, { address, ...(staysLearner && { staysLearner }) });
  }
  const member = membership.members.find(({ id }) => id === change.id);
  if (!member) return noSuchMember(change.id);
  switch (change.kind) {
    case 'remove':
      return { member, membership: next(membership, member, []) };
    case 'replace':
      return seat(membership, { address: change.address ?? member.address }, member);
    case 'promote': {
      if (member.voter) return { member, membership };
      if (!caughtUp.includes(member.id)) return notCaughtUp(member.id);
      const { staysLearner: _, ...learner } = member;
      return put(membership, { ...learner, voter: true });
    }
    case 'update': {
      const { address = member.address, clientAddress = member.clientAddress } = change;
      const isSame = address === member.address && clientAddress === member.clientAddress;
      const { name = member.name } = change;
      if (isSame && name === member.name) return { member, membership };
      return put(membership, {
        ...member,
        address,
        ...(clientAddress && { clientAddress }),
        ...(name && { name }),
      });
    }
  }
}

function draftJoin(join: Join, { membership, answering }: Liveness): Plan | Objection {
  const { address, incarnation } = join;
  const holder = membership.members.find((member) => member.address === address);
  if (!holder) {
    if (join.mayAdd) return seat(membership, { address, incarnation });
    return object(
      'no-such-member',
      `the cluster has no seat for ${address}; make one with "quorate member add ${address}"`,
    );
  }
  if (holder.incarnation === incarnation) return { member: holder, membership };
  if (isUnclaimed(holder)) return put(membership, { ...holder, incarnation });
  const name = `peer ${seatOf(holder.id)}`;
  if (answering.includes(holder.id)) {
    return object('not-ready', `${name} is running at ${address}; stop it, or use another address`);
  }
  // A learner's seat may be that of this very peer, which crashed before it had stored its id.
  if (holder.voter && !join.mayReplace) {
    const remedy = 'if this is that peer and it has lost its state, start it with --replace';
    return object('duplicate', `${name} already has the address ${address}; ${remedy}`);
  }
  return seat(membership, { address, incarnation }, holder);
}

/** A founder needs no claim: its incarnation is pinned at first contact. */
export function isUnclaimed({ id, incarnation }: Member): boolean {
  return id >= MAX_PEERS && incarnation === undefined;
}

/** Gives a learner a new id, in its predecessor's seat or the first free one. */
function seat(
  membership: Membership,
  newcomer: Omit<Member, 'id' | 'voter'>,
  predecessor?: Member,
): Plan | Objection {
  const taken = membership.members.map(({ id }) => seatOf(id));
  let place = predecessor ? seatOf(predecessor.id) : 0;
  while (!predecessor && taken.includes(place)) place++;
  if (place >= MAX_PEERS) {
    return object('not-allowed', `a cluster has at most ${MAX_PEERS} peers; remove one first`);
  }
  const id = place + MAX_PEERS * (membership.version + 1);
  if (id >= ID_SPACE) {
    return object('not-allowed', 'the cluster has used up its ids; restore it from a snapshot');
  }
  const inherited = predecessor?.staysLearner && { staysLearner: true };
  return put(membership, { id, voter: false, ...newcomer, ...inherited });
}

function put(membership: Membership, member: Member): Plan {
  return { member, membership: next(membership, member, [member]) };
}

/** The next membership, with `occupants` in the seat of `member`. */
function next({ version, members }: Membership, member: Member, occupants: Member[]): Membership {
  const others = members.filter(({ id }) => seatOf(id) !== seatOf(member.id));
  const bySeat = (a: Member, b: Member): number => seatOf(a.id) - seatOf(b.id);
  return { version: version + 1, members: [...others, ...occupants].sort(bySeat) };
}

function objectionTo({ membership, member }: Plan, liveness: Liveness): Objection | undefined {
  const twin = membership.members.find(
    ({ id, address }) => id !== member.id && address === member.address,
  );
  if (twin) {
    return object('duplicate', `peer ${seatOf(twin.id)} already has the address ${twin.address}`);
  }
  if (!membership.members.some(({ voter }) => voter)) {
    return object('not-allowed', `peer ${seatOf(member.id)} is the last voter; add another first`);
  }
  // Peers cannot reach a member at its new address until it has moved there.
  const isMoving = liveness.membership.members.some(
    ({ id, address }) => id === member.id && address !== member.address,
  );
  const isAlone = membership.members.length === 1;
  const staying = liveness.answering.filter((id) => id !== member.id || !isMoving || isAlone);
  return (
    lackOfQuorum(liveness.membership, liveness.answering, 'the cluster has no quorum') ??
    lackOfQuorum(membership, staying, 'that would lose the quorum')
  );
}

function lackOfQuorum(membership: Membership, up: Votes, verdict: string): Objection | undefined {
  if (isQuorum(membership, up)) return undefined;
  const voters = membership.members.filter(({ voter }) => voter).map(({ id }) => id);
  const absent = voters.filter((id) => !up.includes(id)).map((id) => `peer ${seatOf(id)}`);
  const count = `${voters.length - absent.length} of ${voters.length} voters`;
  return object(
    'no-quorum',
    `${verdict}: it leaves ${count} answering, without ${absent.join(' and ')}; ` +
      'first start or remove the peers that are down',
  );
}

function noSuchMember(id: PeerId): Objection {
  return object('no-such-member', `peer ${seatOf(id)} is not a member; see "quorate member list"`);
}

function notCaughtUp(id: PeerId): Objection {
  return object('not-ready', `peer ${seatOf(id)} is down or still catching up; start it, or wait`);
}

function object(code: Objection['code'], message: string): Objection {
  return { code, message };
}
