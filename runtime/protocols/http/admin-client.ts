/** Calls the administration routes, for the command line and for a peer that joins. */
import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { OperatorError } from '../../../actors/host/operator-error.ts';
import type { Access } from '../../settings/access.ts';
import { connectTo } from '../dial.ts';
import { ADMIN_PREFIX } from './admin-routes.ts';
import { fetchStatus, firstAnswer, readBody } from './client.ts';
import type { StatusReport } from './status-report.ts';

const STATUS_TIMEOUT_MS = 1000;
const RETRY_MS = 100;
/** A peer answers, or sends the next part of a snapshot, well within this. */
const MAX_SILENCE_MS = 60_000;

/** `code` is the peer's, or `unreachable` if the request was never sent. */
export class AdminError extends OperatorError {
  readonly code: string;

  constructor(code: string, message: string) {
    super(message);
    this.code = code;
  }
}

/** With these nothing has happened, and another peer or another moment may do better. */
export const PASSING: readonly string[] = ['unreachable', 'no-leader', 'overloaded', 'stopping'];

export interface Contact {
  readonly endpoint: string;
  readonly status: StatusReport;
  readonly access: Access;
}

/** The first endpoint to answer with a status that `objection` finds nothing wrong with. */
export async function findPeer(
  endpoints: readonly string[],
  access: Access,
  objection: (status: StatusReport) => string | undefined = () => undefined,
): Promise<Contact> {
  const ask = async (endpoint: string): Promise<Contact> => {
    const status = await fetchStatus(endpoint, STATUS_TIMEOUT_MS, access.tls);
    const reason = objection(status);
    if (reason) throw new Error(reason);
    return { endpoint, status, access };
  };
  return firstAnswer(endpoints, ask).catch(({ message }: Error) => {
    throw new AdminError('unreachable', message);
  });
}

export function lackOfLeader({ leader }: StatusReport): string | undefined {
  return leader === null ? 'knows of no leader; is a majority of the voters up?' : undefined;
}

/** Repeats `attempt` while it fails with one of these codes and there is time left. */
export async function persist<Result>(
  limits: { codes: readonly string[]; timeoutMs: number; signal?: AbortSignal },
  attempt: () => Promise<Result>,
): Promise<Result> {
  const deadlineMs = performance.now() + limits.timeoutMs;
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      const mayPass = error instanceof AdminError && limits.codes.includes(error.code);
      if (!mayPass || performance.now() + RETRY_MS >= deadlineMs) throw error;
    }
    await sleep(RETRY_MS, undefined, { signal: limits.signal });
  }
}

/** Resolves with the unread body of a successful reply. */
export async function openAdmin(
  { endpoint, status, access: { tls, login } }: Contact,
  route: string,
  fields: object,
  signal?: AbortSignal,
): Promise<IncomingMessage> {
  const call = request({
    createConnection: () => connectTo(endpoint, tls),
    method: 'POST',
    path: ADMIN_PREFIX + route,
    // The peer would not know itself by the name of a load balancer.
    headers: { Host: 'localhost', 'Content-Type': 'application/json' },
    auth: login && `${encodeURIComponent(login.user)}:${login.password}`,
    signal,
  });
  call.setTimeout(MAX_SILENCE_MS, () => call.destroy(new Error(`silent for ${MAX_SILENCE_MS} ms`)));
  call.end(JSON.stringify({ ...fields, clusterId: status.clusterId }));
  const [response] = (await once(call, 'response').catch((error) => {
    throw signal?.aborted ? error : lost(endpoint, error);
  })) as [IncomingMessage];
  call.on('error', (error) => response.destroy(error));
  if (response.statusCode === 200) return response;
  const { code, error } = await readJson<{ code?: string; error?: string }>(endpoint, response);
  throw new AdminError(code ?? 'unknown', error ?? `${endpoint} answered ${response.statusCode}`);
}

export async function callAdmin<Reply>(...args: Parameters<typeof openAdmin>): Promise<Reply> {
  return readJson(args[0].endpoint, await openAdmin(...args));
}

async function readJson<Reply>(endpoint: string, response: IncomingMessage): Promise<Reply> {
  try {
    return JSON.parse(await readBody(response));
  } catch (error) {
    throw lost(endpoint, error as Error);
  }
}

function lost(endpoint: string, { code, message }: NodeJS.ErrnoException): AdminError {
  if (code === 'ECONNREFUSED') return new AdminError('unreachable', `${endpoint}: ${message}`);
  return new AdminError('unknown', `outcome unknown: no answer from ${endpoint} (${message})`);
}
