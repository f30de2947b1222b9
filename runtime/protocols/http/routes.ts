/** The pages for operators and their tools. */

import { type Check, linearizableRead, PROBES, serializableRead } from '../probes.ts';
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

export type Route = (context: PortContext, query: URLSearchParams) => Page | Promise<Page>;

/** All that the metrics port serves. */
export const MONITORING_ROUTES: ReadonlyMap<string, Route> = new Map<string, Route>([
  ['/health', health],
  [
    '/metrics',
    async ({ metrics }) => ({
      status: 200,
      type: metrics.contentType,
      body: await metrics.render(),
    }),
  ],
  ...Object.entries(PROBES).flatMap(([name, checks]): [string, Route][] => [
    [`/${name}`, probe(Object.entries(checks))],
    ...Object.entries(checks).map((one): [string, Route] => [`/${name}/${one[0]}`, probe([one])]),
  ]),
]);

export const ROUTES: ReadonlyMap<string, Route> = new Map<string, Route>([
  ...MONITORING_ROUTES,
  ['/status', ({ service }) => json(200, reportOf(service.status()))],
]);

export function json(status: number, value: object): Page {
  return { status, type: 'application/json', body: `${JSON.stringify(value)}\n` };
}

export function wrongMethod(...allowed: string[]): Page {
  return { ...json(405, { error: `use ${allowed[0]}` }), headers: { Allow: allowed.join(', ') } };
}

/** etcd's `exclude` names alarms to overlook. No alarm fails this by itself, so it has nothing to do. */
async function health({ service }: PortContext, query: URLSearchParams): Promise<Page> {
  const check = query.get('serializable') === 'true' ? serializableRead : linearizableRead;
  const reason = await check(service);
  return reason ? json(503, { health: 'false', reason }) : json(200, { health: 'true' });
}

/** A line for each check, if one fails or `verbose` is given, as from etcd and Kubernetes. */
function probe(checks: readonly (readonly [string, Check])[]): Route {
  return async ({ service }, query) => {
    const wanted = checks.filter(([name]) => !query.getAll('exclude').includes(name));
    const faults = await Promise.all(wanted.map(([, check]) => check(service)));
    const lines = wanted
      .map(([name], at) => (faults[at] ? `[-]${name} failed: ${faults[at]}\n` : `[+]${name} ok\n`))
      .join('');
    const type = 'text/plain; charset=utf-8';
    if (faults.some(Boolean)) return { status: 503, type, body: lines };
    return { status: 200, type, body: `${query.has('verbose') ? lines : ''}ok\n` };
  };
}
