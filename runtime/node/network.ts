/** Binds the TCP links to a thread's router. */

import type { Identity } from '../../actors/host/identity.ts';
import { linkEvents } from '../../actors/host/link-events.ts';
import { OperatorError } from '../../actors/host/operator-error.ts';
import type { Host } from '../../actors/host/role.ts';
import { Admission } from '../../actors/membership/admission.ts';
import { isHeeded, removalGraceMs } from '../../actors/membership/removal.ts';
import { readRoster, saveRoster } from '../../actors/storage/data-directory/data-directory.ts';
import { type Membership, seatOf } from '../../machines/paxos/membership.ts';
import type { Envelope, RemoteMessage } from '../../machines/paxos/messages.ts';
import { Links } from '../../transport/links.ts';
import type { Logger } from '../logger.ts';
import { peerTls } from '../settings/security.ts';
import type { Settings } from '../settings/settings.ts';
import type { ThreadQueues } from './thread-queues.ts';

/** While another thread is this far behind, the sockets are left unread. */
const MAX_BACKLOG_BYTES = 64 * 1024 * 1024;

export async function openNetwork(
  host: Host & { logger: Logger },
  settings: Settings,
  dataDir: string | undefined,
  queues: ThreadQueues,
): Promise<Links> {
  const { identity, router, fail } = host;
  // Links know peers by id, and operators by seat.
  const logger = host.logger.child({}, { serializers: { to: seatOf } });
  const admission = new Admission({
    identity,
    clientAddress: settings.advertiseClient,
    roster: dataDir ? readRoster(dataDir) : {},
    saveRoster: (roster) => dataDir && saveRoster(dataDir, roster),
    fail,
    logger,
  });

  let membership: Membership | undefined;
  const deliver = (envelope: Envelope): void => {
    if (membership && !isHeeded(membership, envelope.message as RemoteMessage)) return;
    router.route(envelope);
    if (queues.backlogBytes > MAX_BACKLOG_BYTES) links.pause();
  };
  const address = settings.listenPeer;
  const tls = peerTls(settings, logger);
  const options = { address, admission, deliver, logger, tls, ...linkEvents(identity.id, router) };
  const links = await Links.listen(options).catch((cause) => {
    throw cannotListen(address, cause);
  });
  queues.onDrain(() => links.resume());

  router.bind('links', (message) => {
    if (message.type === 'upgraded') return admission.requireFeatureLevel(message.featureLevel);
    if (message.type === 'reconfigured') {
      const evict = (): void => admission.setMembership(message.membership);
      if (membership) setTimeout(evict, removalGraceMs(settings.commitIntervalMs)).unref();
      else {
        evict();
        dialSponsors(links, identity, message.membership);
      }
      membership = message.membership;
    }
    const { members } = message.type === 'meet' ? message : message.membership;
    for (const member of members) links.connect(member.id, member.address);
  });
  return links;
}

/** Nobody dials a joiner that has been removed, so it has to ask in order to be refused. */
function dialSponsors(links: Links, { id, sponsors = [] }: Identity, known: Membership): void {
  if (known.members.some((member) => member.id === id)) return;
  for (const sponsor of sponsors) links.connect(sponsor.id, sponsor.address);
}

export function cannotListen(address: string, cause: NodeJS.ErrnoException): OperatorError {
  const problem =
    cause.code === 'EADDRINUSE'
      ? 'the port is already in use. Stop what has it, or give this peer another address in --peers'
      : `${cause.message}. Check --peers and --listen-peer-urls`;
  return new OperatorError(`cannot listen for peers on ${address}: ${problem}`, { cause });
}
