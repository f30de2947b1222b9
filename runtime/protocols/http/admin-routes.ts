/** The routes under /admin/, which change the cluster or copy its data. Every id in them is a seat. */
import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { unescape as percentDecode } from 'node:querystring';
import { actingAs } from '../../../actors/auth/callers.ts';
import { OperatorError } from '../../../actors/host/operator-error.ts';
import type {
  Admin,
  AdminFailure,
  Change,
  SnapshotStream,
} from '../../../actors/membership/admin.ts';
import {
  clientAddressOf,
  MAX_PEERS,
  type Membership,
  type PeerId,
  seatOf,
} from '../../../machines/paxos/membership.ts';
import type { Caller } from '../../../machines/state/auth/caller.ts';
import { isRecord } from '../../../transport/checks.ts';
import { boolean, integer, type Kind, reachableAddress, text } from '../../settings/values.ts';
import { callerOf, isFromWebPage } from '../callers.ts';
import type { PortContext } from '../protocol.ts';
import { json, type Page, wrongMethod } from './routes.ts';
import { type MemberReport, memberReport } from './status-report.ts';

export const ADMIN_PREFIX = '/admin/v1/';
const MAX_BODY_BYTES = 4096;

export interface ChangeReport {
  readonly clusterId: string;
  /** The member's whole id, which only a peer that joins has a use for. */
  readonly peerId: PeerId;
  /** The whole ids of `members`, in the same order. */
  readonly peerIds: readonly PeerId[];
  readonly member: MemberReport;
  readonly members: readonly MemberReport[];
}

const STATUS: Record<AdminFailure['code'] | 'auth-failed', number> = {
  unauthenticated: 401,
  'invalid-token': 401,
  'auth-failed': 401,
  'permission-denied': 403,
  'no-such-member': 404,
  duplicate: 409,
  'not-allowed': 409,
  'no-quorum': 409,
  'not-ready': 409,
  'no-leader': 503,
  overloaded: 503,
  stopping: 503,
  unknown: 504,
};

class Refusal extends Error {
  readonly page: Page;

  constructor(status: number, code: string, error: string) {
    super(error);
    this.page = json(status, { code, error });
  }
}

/** One request's fields. Any that no route has read is a mistake, and must not pass unnoticed. */
class Call {
  readonly admin: Admin;
  readonly clusterId: string;
  readonly #unread: Map<string, unknown>;

  constructor(admin: Admin, clusterId: string, body: Record<string, unknown>) {
    this.admin = admin;
    this.clusterId = clusterId;
    this.#unread = new Map(Object.entries(body));
  }

  has(name: string): boolean {
    return this.#unread.has(name);
  }

  take<Value>(name: string, kind: Kind<Value>): Value {
    try {
      return kind.parse(this.#unread.get(name));
    } catch (error) {
      if (!(error instanceof OperatorError)) throw error;
      throw new Refusal(400, 'bad-request', `${name}: ${error.message}`);
    } finally {
      this.#unread.delete(name);
    }
  }

  flag(name: string): boolean {
    return this.has(name) && this.take(name, boolean);
  }

  address(): string {
    return this.take('address', reachableAddress);
  }

  /** The id of the member in the seat that the request names. */
  member(): PeerId {
    const seat = this.take('id', integer(0, MAX_PEERS - 1));
    const member = this.admin.list().members.find(({ id }) => seatOf(id) === seat);
    if (member) return member.id;
    const error = `peer ${seat} is not a member; see "quorate member list"`;
    throw new Refusal(STATUS['no-such-member'], 'no-such-member', error);
  }

  end(): void {
    const [name] = this.#unread.keys();
    if (name === undefined) return;
    throw new Refusal(400, 'bad-request', `unknown field ${JSON.stringify(name)}`);
  }
}

const ADMIN_ROUTES = new Map<string, (call: Call) => Promise<Page>>([
  [
    'member/add',
    change((call) => ({
      kind: 'add',
      address: call.address(),
      staysLearner: call.flag('learner'),
    })),
  ],
  ['member/remove', change((call) => ({ kind: 'remove', id: call.member() }))],
  ['member/promote', change((call) => ({ kind: 'promote', id: call.member() }))],
  [
    'member/update',
    change((call) => ({ kind: 'update', id: call.member(), address: call.address() })),
  ],
  [
    'member/replace',
    change((call) => ({
      kind: 'replace',
      id: call.member(),
      address: call.has('address') ? call.address() : undefined,
    })),
  ],
  [
    'member/join',
    change((call) => ({
      kind: 'join',
      address: call.address(),
      incarnation: call.take('incarnation', text('TEXT')),
      mayAdd: call.flag('mayAdd'),
      mayReplace: call.flag('mayReplace'),
    })),
  ],
  ['handover', handOver],
  ['snapshot', snapshot],
]);

export async function answerAdmin(
  port: PortContext,
  name: string,
  request: IncomingMessage,
): Promise<Page> {
  const { admin, service } = port;
  const route = ADMIN_ROUTES.get(name);
  if (!route || !admin) {
    return json(404, { error: `no such route; try ${[...ADMIN_ROUTES.keys()].join(', ')}` });
  }
  if (request.method !== 'POST') return wrongMethod('POST');
  try {
    refuseBrowsers(request, admin.list());
    const body = await readBody(request);
    const caller = await identify(port, request, body.local === true);
    const call = new Call(
      actingAs({ ...port, admin }, caller).admin,
      service.status().clusterId,
      body,
    );
    const meant = call.has('clusterId') ? call.take('clusterId', text('TEXT')) : call.clusterId;
    if (meant === call.clusterId) return await route(call);
    const error = `this peer is of cluster ${call.clusterId}, not of cluster ${meant}`;
    return json(STATUS['not-allowed'], { code: 'not-allowed', error });
  } catch (error) {
    if (error instanceof Refusal) return error.page;
    throw error;
  }
}

/**
 * Every route passes here. A browser sends JSON to another origin only after a preflight, which
 * gets no consent. A page that has rebound its own name to this address still gives away its
 * Origin and that name.
 */
function refuseBrowsers(request: IncomingMessage, { members }: Membership): void {
  const { headers } = request;
  if (isFromWebPage(request)) {
    throw new Refusal(403, 'forbidden', 'a web page may not administer the cluster');
  }
  const hostOf = (address = ''): string => URL.parse(`http://${address}`)?.hostname ?? '';
  const host = hostOf(headers.host);
  const isKnown =
    host === 'localhost' ||
    isIP(host.replace(/^\[|\]$/g, '')) !== 0 ||
    members.some((member) => [member.address, clientAddressOf(member)].map(hostOf).includes(host));
  if (!isKnown) {
    throw new Refusal(403, 'forbidden', "the Host must be an IP address, localhost or a member's");
  }
  if (!/^application\/json\s*(;|$)/i.test(headers['content-type'] ?? '')) {
    throw new Refusal(415, 'bad-request', 'send Content-Type: application/json');
  }
}

/** By a password in the Basic scheme, a token or a certificate. A local snapshot needs no quorum. */
async function identify(
  port: PortContext,
  request: IncomingMessage,
  isLocal: boolean,
): Promise<Caller> {
  const { authorization } = request.headers;
  const [, basic] = /^Basic (.*)/i.exec(authorization ?? '') ?? [];
  try {
    if (basic === undefined) return await callerOf(port, request.socket, authorization);
    const [user = '', ...password] = Buffer.from(basic, 'base64').toString().split(':');
    if (!isLocal) await port.authenticator?.catchUp();
    return await port.authenticator?.login(percentDecode(user), password.join(':'));
  } catch (error) {
    const { code, message } = error as AdminFailure;
    throw Object.hasOwn(STATUS, code) ? new Refusal(STATUS[code], code, message) : error;
  }
}

async function readBody(request: IncomingMessage): Promise<Record<string, unknown>> {
  if (!(Number(request.headers['content-length']) <= MAX_BODY_BYTES)) {
    throw new Refusal(413, 'bad-request', `send a Content-Length of at most ${MAX_BODY_BYTES}`);
  }
  const body = await request
    .toArray()
    .then((pieces) => JSON.parse(Buffer.concat(pieces).toString()))
    .catch(() => undefined);
  if (isRecord(body)) return body;
  throw new Refusal(400, 'bad-request', 'the body must be a JSON object');
}

function change(read: (call: Call) => Change): (call: Call) => Promise<Page> {
  return async (call) => {
    const wanted = read(call);
    call.end();
    const outcome = await call.admin.change(wanted);
    if (!outcome.ok) return failed(outcome);
    const { member, membership } = outcome.result;
    return json(200, {
      clusterId: call.clusterId,
      peerId: member.id,
      peerIds: membership.members.map(({ id }) => id),
      member: memberReport(member),
      members: membership.members.map(memberReport),
    } satisfies ChangeReport);
  };
}

async function handOver(call: Call): Promise<Page> {
  const to = call.has('id') ? call.member() : undefined;
  call.end();
  const outcome = await call.admin.handOver(to);
  return outcome.ok ? json(200, { leader: seatOf(outcome.result) }) : failed(outcome);
}

async function snapshot(call: Call): Promise<Page> {
  const consistency = call.flag('local') ? 'local' : 'linearizable';
  call.end();
  const outcome = await call.admin.snapshot(consistency);
  return outcome.ok ? download(outcome.result) : failed(outcome);
}

function download(stream: SnapshotStream): Page {
  const headers = { 'Quorate-Estimated-Bytes': String(stream.estimatedBytes) };
  return { status: 200, type: 'application/octet-stream', body: '', headers, stream };
}

function failed({ code, message }: AdminFailure): Page {
  return json(STATUS[code], { code, error: message });
}
