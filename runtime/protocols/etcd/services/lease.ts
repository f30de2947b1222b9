/** The Lease service. */
import type {
  LeaseResult,
  LeasesResult,
  RenewResult,
} from '../../../../machines/state/kv/commands.ts';
import type { Call, Handler, Method } from '../calls/call.ts';
import { holding, method, unary } from '../calls/method.ts';
import type { Message } from '../schema.ts';
import { write } from './kv.ts';

export const LEASE_METHODS: readonly Method[] = [
  unary(
    'Lease/LeaseGrant',
    'lease/grant',
    ['LeaseGrantRequest', 'LeaseResponse'],
    ({ ID, TTL = 0 }, call) =>
      write(call, { op: 'grant', id: ID, ttlSeconds: TTL }, (header, { lease }) => ({
        header,
        ID: lease.id,
        TTL: lease.ttlSeconds,
      })),
  ),
  unary(
    'Lease/LeaseRevoke',
    ['lease/revoke', 'kv/lease/revoke'],
    ['LeaseId', 'HeaderResponse'],
    ({ ID = 0 }, call) => write(call, { op: 'revoke', id: ID }, (header) => ({ header })),
  ),
  holding(
    'lease',
    method(
      'duplex',
      'Lease/LeaseKeepAlive',
      'lease/keepalive',
      ['LeaseId', 'LeaseResponse'],
      keepAlive,
    ),
  ),
  unary(
    'Lease/LeaseTimeToLive',
    ['lease/timetolive', 'kv/lease/timetolive'],
    ['LeaseTimeToLiveRequest', 'LeaseTimeToLiveResponse'],
    (request, call) => timeToLive(request, call),
  ),
  unary(
    'Lease/LeaseLeases',
    ['lease/leases', 'kv/lease/leases'],
    ['Empty', 'LeaseLeasesResponse'],
    (_, call) => listLeases(call),
  ),
];

/** A renewal goes through the log, so a deposed leader can confirm none. */
function keepAlive(call: Call<Message<'LeaseResponse'>>): Handler<Message<'LeaseId'>> {
  let hasEnded = false;
  const endIfDone = (): void => {
    if (hasEnded && call.isIdle) call.end();
  };
  return {
    receive: ({ ID = 0 }) =>
      call.submit<RenewResult>('command', { op: 'renew', id: ID }, ({ revision, lease }) => {
        call.send({ header: call.header(revision), ID, TTL: lease?.ttlSeconds });
        endIfDone();
      }),
    end() {
      hasEnded = true;
      endIfDone();
    },
  };
}

/** Later pages are local: this peer is at least as far on as it was for the first. */
function timeToLive(
  request: Message<'LeaseTimeToLiveRequest'>,
  call: Call<Message<'LeaseTimeToLiveResponse'>>,
  from?: string,
): void {
  const { ID = 0, keys } = request;
  const query = { op: 'lease', id: ID, keys, from };
  call.submit<LeaseResult>(from ? 'local' : 'query', query, ({ revision, lease, keys, more }) => {
    const header = call.header(revision);
    call.append('keys', keys);
    if (!lease) {
      call.reply({ header, ID, TTL: -1 });
    } else if (more) {
      call.later(() => timeToLive(request, call, `${keys.at(-1)}\0`));
    } else {
      const TTL = Math.floor(call.access.leases.remainingMs(lease) / 1000);
      call.reply({ header, ID, TTL, grantedTTL: lease.ttlSeconds });
    }
  });
}

/** A lease that is renewed between pages comes round again, so `seen` keeps it from the list. */
function listLeases(
  call: Call<Message<'LeaseLeasesResponse'>>,
  afterRenewal?: number,
  seen = new Set<unknown>(),
): void {
  const query = { op: 'leases', afterRenewal };
  call.submit<LeasesResult>(
    afterRenewal ? 'local' : 'query',
    query,
    ({ revision, leases, more }) => {
      const fresh = leases.filter(({ id }) => !seen.has(id) && seen.add(id));
      call.append(
        'leases',
        fresh.map(({ id }) => ({ ID: id })),
      );
      if (more) call.later(() => listLeases(call, leases.at(-1)?.renewal, seen));
      else call.reply({ header: call.header(revision) });
    },
  );
}
