/** The inspector of `quorate serve --inspect`. */
import { hostname } from 'node:os';
import { createLogger } from '../../logger.ts';
import { parseAddress } from '../../settings/address.ts';
import type { Settings } from '../../settings/settings.ts';
import { type Inspector, openInspector } from '../server/server.ts';
import { nowMs } from '../tap/clock.ts';
import type { Inspect } from '../tap/inspection.ts';
import type { Source } from './source.ts';

export async function inspectPeer(
  address: string,
  seat: number,
  settings: Settings,
  inspect: Inspect,
): Promise<Inspector> {
  const source: Source = {
    describe: () => ({
      mode: 'serve',
      title: `peer ${seat} at ${settings.advertisePeer}`,
      seats: [seat],
      epochMs: Date.now() - nowMs(),
      hidesValues: !settings.inspectValues,
      hasMachine: settings.machine !== undefined,
    }),
    ask: settings.machine === undefined ? undefined : inspect.ask,
    watch(listener) {
      inspect(listener);
      return () => inspect(undefined);
    },
  };
  const advertised = [settings.advertisePeer, settings.advertiseClient];
  const inspector = await openInspector(source, {
    address: parseAddress(address),
    token: settings.inspectToken,
    names: [hostname().toLowerCase(), ...advertised.map((it) => parseAddress(it).host)],
    statelyUrl: settings.inspectStately,
  });
  createLogger(settings).info({ url: inspector.url }, 'serving the inspector');
  return inspector;
}
