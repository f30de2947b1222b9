/** The pages for operators and their tools. */

import { denialOf } from '../../../actors/auth/callers.ts';
import type { Service } from '../../../actors/gateway/service.ts';
import { longestRoundTripMs } from '../../../machines/paxos/round-trip.ts';
import type { KvQuery } from '../../../machines/state/kv/commands.ts';
import type { PortContext } from '../protocol.ts';
import { reportOf } from './status-report.ts';

export interface Page {
  readonly status: number;
  readonly type: string;
  readonly body: string;
  readonly headers?: Readonly<Record<string, string>>;
  /** Sent in place of the body, as fast as the client reads, and then closed. */
  readonly stream?: { readonly chunks: AsyncIterable<Uint8Array>; close(): void };
}

export type Route = (context: PortContext) => Page | Promise<Page>;

export const ROUTES: ReadonlyMap<string, Route> = new Map<string, Route>([
  ['/health', ({ service }) => health(service)],
  ['/status', ({ service }) => json(200, reportOf(service.status()))],
  [
    '/metrics',
    async ({ metrics }) => ({
      status: 200,
      type: metrics.contentType,
      body: await metrics.render(),
    }),
  ],
]);

export function json(status: number, value: object): Page {
  return { status, type: 'application/json', body: `${JSON.stringify(value)}\n` };
}

export function wrongMethod(...allowed: string[]): Page {
  return { ...json(405, { error: `use ${allowed[0]}` }), headers: { Allow: allowed.join(', ') } };
}

/** Under the one second that probes commonly allow, so that they see the reason. */
const HEALTH_DEADLINE_MS = 900;
/** A follower's read takes two, and may wait for a batch that takes as many. */
const HEALTH_ROUND_TRIPS = 4;

/** Healthy means able to serve a linearizable read, with no stall. The body is like etcd's. */
function health(service: Service): Promise<Page> {
  return new Promise((resolve) => {
    const unhealthy = (reason: string): void => resolve(json(503, { health: 'false', reason }));
    const { alarms, stall, links } = service.status();
    if (stall) return unhealthy(stall);
    const [alarm] = alarms;
    const deadlineMs = HEALTH_DEADLINE_MS + HEALTH_ROUND_TRIPS * longestRoundTripMs(links);
    const late = alarm?.message ?? `no quorum confirmed a read within ${deadlineMs} ms`;
    const timer = setTimeout(unhealthy, deadlineMs, late);
    service.submit({
      kind: 'query',
      body: { op: 'range', key: 'health' } satisfies KvQuery,
      forward: true,
      done(outcome) {
        clearTimeout(timer);
        // A refusal for want of a login is made at the read's place in the log, and proves as much.
        if (outcome.ok || denialOf(outcome)) resolve(json(200, { health: 'true' }));
        else unhealthy(outcome.message);
      },
    });
  });
}
