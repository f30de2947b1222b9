/** Durable actors rely on more of XState than it documents, and a user's charts may come from any release. */
import { createRequire } from 'node:module';
import { StateMachine } from 'xstate';
import type { Logger } from '../../actors/host/ports.ts';
import type { ChartsLineage } from '../../machines/state/durable/lineage.ts';
import type { Machine } from '../../machines/state/user/types.ts';

export function warnOfUntestedXState({ lineage }: Machine, file: string, logger: Logger): void {
  const all = (lineage as ChartsLineage | undefined)?.all?.values() ?? [];
  if ([...all].every(({ chart }) => chart instanceof StateMachine)) return;
  const [found, tested] = [releaseSeenFrom(file), releaseSeenFrom(import.meta.url)];
  if (!found || !tested || found.localeCompare(tested, 'en', { numeric: true }) <= 0) return;
  logger.warn(
    { found, tested },
    "the charts' XState is newer than any that this Quorate was tested with. " +
      "Import its names from 'quorate/xstate', or install the tested release",
  );
}

function releaseSeenFrom(origin: string): string | undefined {
  try {
    return createRequire(origin)('xstate/package.json').version;
  } catch {
    return undefined;
  }
}
