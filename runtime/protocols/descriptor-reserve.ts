/** How many descriptors the client port must leave free. A peer that cannot open a file stops. */
import { countOpenDescriptors, descriptorLimit, portShare } from '../../transport/descriptors.ts';

/** Links and their lookups, two generations of LevelDB, page files, snapshots and folders to sync. */
const WORKING_DESCRIPTORS = 96;
/** The log keeps each of its segments open, and may run this many past its limit. */
const SEGMENT_BYTES = 8 * 2 ** 20;
const EXTRA_SEGMENTS = 16;
/** The peer port's handshakes, its unadmitted connections, and the inspector's connections. */
const OTHER_PORTS = [64, 64, 128];
/** For all of `--listen-metrics-urls` together. */
export const MAX_METRICS_CONNECTIONS = 64;
/** What an application that embeds the peer can still open while clients hold all that they may. */
const APPLICATION_SHARE = 1 / 8;

export interface Descriptors {
  readonly limit: number;
  /** To be left free, beyond whatever is open. */
  readonly reserve: number;
  /** Those of the whole process. */
  countOpen(): number | undefined;
}

export function clientDescriptors(
  maxLogBytes = 0,
  isEmbedded = false,
  hasMetricsPort = false,
): Descriptors {
  const limit = descriptorLimit();
  const needed =
    WORKING_DESCRIPTORS +
    maxLogBytes / SEGMENT_BYTES +
    EXTRA_SEGMENTS +
    OTHER_PORTS.reduce((sum, wanted) => sum + portShare(wanted), 0) +
    (hasMetricsPort ? portShare(MAX_METRICS_CONNECTIONS) : 0) +
    (isEmbedded ? limit * APPLICATION_SHARE : 0);
  const reserve = limit === Infinity ? 0 : Math.ceil(Math.min(needed, limit / 2));
  return { limit, reserve, countOpen: countOpenDescriptors };
}
