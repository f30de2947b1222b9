/** Asks peers for their status, and finds the leader by it. */
import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import type { Certificates } from '../../../transport/tls.ts';
import { connectTo, explainTls } from '../dial.ts';
import { STATUS_VERSION, type StatusReport } from './status-report.ts';

const MAX_BODY_CHARACTERS = 64 * 1024;

export async function fetchStatus(
  endpoint: string,
  timeoutMs: number,
  tls?: Certificates,
): Promise<StatusReport> {
  return readStatus(endpoint, timeoutMs, new AbortController(), tls);
}

/**
 * Asks every endpoint at once, so that a silent one costs nothing, and returns the client address
 * of the first leader found. Otherwise it throws an error that says what each endpoint answered.
 */
export async function findLeader(
  endpoints: readonly string[],
  timeoutMs: number,
  tls?: Certificates,
): Promise<string> {
  const asking: AbortController[] = [];
  const ask = (endpoint: string): Promise<StatusReport> => {
    const controller = new AbortController();
    asking.push(controller);
    return readStatus(endpoint, timeoutMs, controller, tls);
  };
  try {
    return await firstAnswer(endpoints, (endpoint) => leaderNamedBy(endpoint, ask));
  } finally {
    for (const controller of asking) controller.abort();
  }
}

/** Asks them all at once. If none answers, the error has a line for each. */
export function firstAnswer<Answer>(
  endpoints: readonly string[],
  ask: (endpoint: string) => Promise<Answer>,
): Promise<Answer> {
  return Promise.any(endpoints.map(ask)).catch(({ errors }: AggregateError) => {
    throw new Error(errors.map(({ message }, at) => `${endpoints[at]}: ${message}`).join('\n'));
  });
}

/** It stops reading a body that is longer than any peer's. */
export async function readBody(response: IncomingMessage): Promise<string> {
  let body = '';
  for await (const text of response.setEncoding('utf8')) {
    body += text;
    if (body.length > MAX_BODY_CHARACTERS) break;
  }
  return body;
}

async function leaderNamedBy(
  endpoint: string,
  ask: (endpoint: string) => Promise<StatusReport>,
): Promise<string> {
  const report = await ask(endpoint);
  if (report.role === 'leader') return endpoint;
  const leader = report.members.find(({ id }) => id === report.leader);
  if (leader === undefined) throw new Error('knows of no leader; is a majority of the peers up?');
  // From here, that address may well lead to some other peer.
  const { clientAddress } = leader;
  const other = await ask(clientAddress).catch(() => undefined);
  if (other?.role === 'leader' && other.clusterId === report.clusterId) return clientAddress;
  throw new Error(
    `follows peer ${leader.id}, which is not leading at ${clientAddress}; if it is reached elsewhere, add that address to --endpoints`,
  );
}

async function readStatus(
  endpoint: string,
  timeoutMs: number,
  controller: AbortController,
  tls: Certificates | undefined,
): Promise<StatusReport> {
  const { signal } = controller;
  const timer = setTimeout(() => controller.abort(), timeoutMs);
  let body: string;
  try {
    const request = get({
      createConnection: () => connectTo(endpoint, tls),
      path: '/status',
      signal,
    });
    const [response] = (await once(request, 'response')) as [IncomingMessage];
    request.on('error', () => response.destroy());
    body = await readBody(response);
  } catch (error) {
    throw new Error(
      signal.aborted ? `no answer within ${timeoutMs} ms` : explain(error as Error, tls),
    );
  } finally {
    clearTimeout(timer);
  }
  return parseStatus(body);
}

export const NOT_A_PEER = "does not answer as a Quorate peer's client port does";

function explain(error: NodeJS.ErrnoException, tls: Certificates | undefined): string {
  const { code, message } = error;
  if (tls && code === 'ECONNRESET')
    return 'it closed the connection; does it trust the client certificate?';
  if (code === 'ECONNREFUSED') return 'nothing is listening; is the peer running?';
  return code === 'ECONNRESET' || code?.startsWith('HPE_')
    ? NOT_A_PEER
    : (explainTls(error) ?? message);
}

function parseStatus(body: string): StatusReport {
  let report: (StatusReport & { error?: unknown }) | null;
  try {
    report = JSON.parse(body);
  } catch {
    throw new Error(NOT_A_PEER);
  }
  if (report?.version === STATUS_VERSION && Array.isArray(report.members)) return report;
  throw new Error(typeof report?.error === 'string' ? report.error : NOT_A_PEER);
}
