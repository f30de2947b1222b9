/** How a peer with no state gets an id from a running cluster: by joining, or by `--replace`. */
import type { Identity } from '../../actors/host/identity.ts';
import { OperatorError } from '../../actors/host/operator-error.ts';
import { newIncarnation } from '../../actors/storage/data-directory/identity.ts';
import { formatBallot, NO_BALLOT } from '../../machines/paxos/ballot.ts';
import { foundingMembership, type PeerId, seatOf } from '../../machines/paxos/membership.ts';
import { askClientAddress } from '../../transport/inquiry.ts';
import { listen } from '../../transport/sockets.ts';
import { createLogger } from '../logger.ts';
import {
  AdminError,
  type Contact,
  callAdmin,
  findPeer,
  lackOfLeader,
  PASSING,
  persist,
} from '../protocols/http/admin-client.ts';
import type { ChangeReport } from '../protocols/http/admin-routes.ts';
import { firstAnswer } from '../protocols/http/client.ts';
import { isLoopback, parseAddress, splitAddresses } from '../settings/address.ts';
import { accessOf, peerTls } from '../settings/security.ts';
import type { Settings } from '../settings/settings.ts';
import { contacts } from './contacts.ts';
import { cannotListen } from './network.ts';

const JOIN_TIMEOUT_MS = 30_000;
/** Asking again is harmless, since the incarnation names the request. */
const REPEATABLE = [...PASSING, 'unknown', 'not-ready', 'no-quorum'];

/** Whether some contact has seen an election. */
export function isClusterRunning(settings: Settings): Promise<boolean> {
  const elder = findMember(settings, ({ promised }) =>
    promised === formatBallot(NO_BALLOT) ? 'has seen no election' : undefined,
  );
  return elder.then(Boolean, () => false);
}

/** Refuses a `--join` that names another cluster. One that does not answer is no obstacle. */
export async function checkJoined(settings: Settings, { clusterId }: Identity): Promise<void> {
  if (!settings.join) return;
  const contact = await findPeer(settings.join, accessOf(settings)).catch(() => undefined);
  if (!contact || contact.status.clusterId === clusterId) return;
  throw new OperatorError(
    `The data directory ${settings.dataDir} belongs to cluster ${clusterId}, but ` +
      `${contact.endpoint} is of cluster ${contact.status.clusterId}. Correct --join, or use an empty --data-dir.`,
  );
}

export interface JoinOptions {
  /** Whether this is a former member, which may have its own seat back but no other. */
  readonly isReturning: boolean;
  /** The cluster that its data belongs to, if that can still be read. */
  readonly clusterId?: string;
  readonly signal?: AbortSignal;
}

/** Claims a seat through the log. The peer starts as a learner, under an id that none has had. */
export async function obtainIdentity(
  settings: Settings,
  { isReturning, clusterId, signal }: JoinOptions,
): Promise<Identity> {
  for (const address of splitAddresses(settings.listenPeer)) await checkPortIsFree(address);
  const logger = createLogger(settings);
  const endpoints = contacts(settings);
  const claim = { address: settings.advertisePeer, incarnation: newIncarnation() };
  const rights = { mayAdd: !!settings.join && !isReturning, mayReplace: !!settings.replace };
  logger.info({ endpoints }, 'asking the cluster for a seat');
  const limits = { codes: REPEATABLE, timeoutMs: JOIN_TIMEOUT_MS, signal };
  const report = await persist(limits, async () => {
    const contact = await findMember(settings, lackOfLeader);
    const status = { ...contact.status, ...(clusterId && { clusterId }) };
    const fields = { ...claim, ...rights };
    return callAdmin<ChangeReport>({ ...contact, status }, 'member/join', fields, signal);
  }).catch((error) => {
    throw error instanceof AdminError ? cannotJoin(error) : error;
  });
  logger.info({ seat: seatOf(report.peerId) }, 'joined as a learner');
  const founders = foundingMembership([]);
  const { members, peerIds } = report;
  const sponsors = members.map(({ address }, at) => ({ id: peerIds[at] as PeerId, address }));
  return { clusterId: report.clusterId, id: report.peerId, ...claim, founders, sponsors };
}

function findMember(
  settings: Settings,
  objection: Parameters<typeof findPeer>[2],
): Promise<Contact> {
  const access = accessOf(settings);
  if (settings.join || !settings.initialCluster)
    return findPeer(contacts(settings), access, objection);
  const tls = peerTls(settings);
  return firstAnswer(contacts(settings), async (address) => {
    const peer = parseAddress(address);
    const endpoint = await askClientAddress(peer, tls);
    if (isLoopback(parseAddress(endpoint)) && !isLoopback(peer)) {
      throw new Error(`it advertises ${endpoint} to clients, which only its own machine can reach`);
    }
    return findPeer([endpoint], access, objection);
  }).catch(({ message }: Error) => {
    throw new AdminError('unreachable', message || '--initial-cluster lists no other member');
  });
}

/** Otherwise the cluster would be left with a seat for a peer that never starts. */
async function checkPortIsFree(address: string): Promise<void> {
  const server = await listen(address, (socket) => socket.destroy()).catch((cause) => {
    throw cannotListen(address, cause);
  });
  await new Promise((resolve) => server.close(resolve));
}

function cannotJoin({ code, message }: AdminError): OperatorError {
  const remedy =
    code === 'unreachable'
      ? '\nGive --join the client address of a running member. If most voters are lost for good, ' +
        'start a survivor with --force-new-cluster.'
      : '';
  return new OperatorError(
    `Could not join the cluster, so no data was touched: ${message}${remedy}`,
  );
}
