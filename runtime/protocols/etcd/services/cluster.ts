/** The Cluster service. */
import type { Admin, Change, Changed } from '../../../../actors/membership/admin.ts';
import {
  clientAddressOf,
  type Member,
  type Membership,
  seatOf,
} from '../../../../machines/paxos/membership.ts';
import { isUnclaimed } from '../../../../machines/paxos/reconfiguration.ts';
import { isAddress } from '../../../../transport/checks.ts';
import { reachableAddress } from '../../../settings/values.ts';
import type { Call, Method } from '../calls/call.ts';
import { unary } from '../calls/method.ts';
import { errorOfFailure, malformed, refusal, unimplemented } from '../errors.ts';
import { memberIdOf } from '../identity.ts';
import type { Message } from '../schema.ts';

type AnyCall = Pick<Call<object>, 'access' | 'socket' | 'header'>;

export const CLUSTER_METHODS: readonly Method[] = [
  unary(
    'Cluster/MemberList',
    'cluster/member/list',
    ['MemberListRequest', 'MembersResponse'],
    async ({ linearizable }, call) => {
      if (linearizable) await call.ask('query', { op: 'status' });
      call.reply(membersResponse(call, call.access.service.status().membership));
    },
  ),
  unary(
    'Cluster/MemberAdd',
    'cluster/member/add',
    ['MemberAddRequest', 'MemberAddResponse'],
    async ({ peerURLs, isLearner }, call) => {
      const { member, membership } = await change(call, {
        kind: 'add',
        address: addressOf(peerURLs),
        staysLearner: isLearner,
      });
      call.reply({ ...membersResponse(call, membership), member: memberOf(call, member) });
    },
  ),
  unary(
    'Cluster/MemberRemove',
    'cluster/member/remove',
    ['MemberId', 'MembersResponse'],
    async ({ ID }, call) => {
      const { membership } = await change(call, { kind: 'remove', id: requireMember(call, ID).id });
      call.reply(membersResponse(call, membership));
    },
  ),
  unary(
    'Cluster/MemberUpdate',
    'cluster/member/update',
    ['MemberUpdateRequest', 'MembersResponse'],
    async ({ ID, peerURLs }, call) => {
      const { id } = requireMember(call, ID);
      const { membership } = await change(call, {
        kind: 'update',
        id,
        address: addressOf(peerURLs),
      });
      call.reply(membersResponse(call, membership));
    },
  ),
  unary(
    'Cluster/MemberPromote',
    'cluster/member/promote',
    ['MemberId', 'MembersResponse'],
    async ({ ID }, call) => {
      const { id, voter } = requireMember(call, ID);
      if (voter) throw refusal('not-learner');
      const { membership } = await change(call, { kind: 'promote', id });
      call.reply(membersResponse(call, membership));
    },
  ),
];

export function adminOf({ access }: AnyCall): Admin {
  if (!access.admin) throw unimplemented('this port offers no administration');
  return access.admin;
}

export function findMember(call: AnyCall, memberId: number | bigint = 0): Member | undefined {
  return adminOf(call)
    .list()
    .members.find(({ id }) => memberIdOf(id) === memberId);
}

function requireMember(call: AnyCall, memberId: number | bigint | undefined): Member {
  const member = findMember(call, memberId);
  if (!member) throw refusal('no-such-member');
  return member;
}

async function change(call: AnyCall, wanted: Change): Promise<Changed> {
  const outcome = await adminOf(call).change(wanted);
  if (outcome.ok) return outcome.result;
  const isBehind = wanted.kind === 'promote' && outcome.code === 'not-ready';
  throw isBehind ? refusal('learner-behind') : errorOfFailure(outcome);
}

/** The scheme is ignored: whether peers use TLS is a setting of theirs. */
function addressOf(urls: readonly string[] = []): string {
  if (urls.length > 1) throw malformed('a peer has one address: give one URL');
  const address = /^https?:\/\/([^/]+)$/.exec(urls[0] ?? '')?.[1];
  // Its length is checked here, since no budget counts it while the caller is being judged.
  if (!isAddress(address)) throw refusal('bad-urls');
  try {
    return reachableAddress.parse(address);
  } catch {
    throw refusal('bad-urls');
  }
}

function membersResponse(call: AnyCall, { members }: Membership): Message<'MembersResponse'> {
  return { header: call.header(), members: members.map((member) => memberOf(call, member)) };
}

function memberOf({ access }: AnyCall, member: Member): Message<'Member'> {
  return {
    ID: memberIdOf(member.id),
    peerURLs: [urlOf(member.address, access.hasPeerTls)],
    isLearner: !member.voter,
    // A member with no name is one that has not started.
    ...(!isUnclaimed(member) && {
      name: member.name ?? `peer-${seatOf(member.id)}`,
      clientURLs: [urlOf(clientAddressOf(member), access.hasClientTls)],
    }),
  };
}

function urlOf(address: string, hasTls = false): string {
  return `${hasTls ? 'https' : 'http'}://${address}`;
}
