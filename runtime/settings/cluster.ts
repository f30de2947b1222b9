/** The flags that decide results. They only ask: the cluster's settings change through the log. */
import { OperatorError } from '../../actors/host/operator-error.ts';
import type { Settings } from '../../machines/state/kv/commands.ts';
import {
  DEFAULT_SETTINGS,
  HIGHEST_LIMITS,
  LOWEST_REQUEST_BYTES,
  MAX_SETTING,
} from '../../machines/state/kv/limits.ts';
import { bytes, integer, type Kind, millisecondsIn, oneOf } from './values.ts';

const MAX_COUNT = 1_000_000_000_000;
/** Without a disk, history takes memory. */
const MEMORY_MODE_HISTORY_BYTES = 256 * 2 ** 20;

function size(min: number, max = MAX_SETTING, reason = 'no more can be stored'): Kind<number> {
  const { placeholder, parse } = bytes(min);
  return {
    placeholder,
    parse(given) {
      const value = parse(given);
      if (value <= max) return value;
      throw new OperatorError(`expected at most ${max} bytes, since ${reason}, but got ${value}`);
    },
  };
}

/** As in etcd, 0 is the default and a negative number is no quota. */
const quota: Kind<number> = {
  placeholder: 'SIZE',
  parse: (given) =>
    /^\s*-[1-9]\d*\s*$/.test(String(given))
      ? MAX_SETTING
      : size(0).parse(given) || DEFAULT_SETTINGS.quotaBytes,
};

/** It stays text, since the mode says what a bare number means. */
const retention: Kind<string> = {
  placeholder: 'TIME|N',
  parse(given) {
    const text = typeof given === 'string' || typeof given === 'number' ? String(given).trim() : '';
    if (/^\d+$/.test(text) || millisecondsIn(text) >= 0) return text;
    throw new OperatorError(
      `expected a time such as 10m or 1h30m, or a whole number of hours or revisions, but got ${JSON.stringify(given)}`,
    );
  },
};

export const CLUSTER_ROWS = {
  quotaBackendBytes: {
    name: 'quota-backend-bytes',
    kind: quota,
    help: "the most that the cluster's keys and values may take, without history (default: 2GiB)",
  },
  autoCompactionMode: {
    name: 'auto-compaction-mode',
    kind: oneOf('periodic', 'revision'),
    help: 'whether --auto-compaction-retention is a time or a number of revisions (default: periodic)',
  },
  autoCompactionRetention: {
    name: 'auto-compaction-retention',
    kind: retention,
    help: 'how much history to keep, within --history-bytes; a bare time is in hours, and 0 is all (default: 10m)',
  },
  historyBytes: {
    name: 'history-bytes',
    kind: size(1),
    help: 'the most that history may take (default: 1GiB, or 256MiB with --durability memory)',
  },
  maxRequestBytes: {
    name: 'max-request-bytes',
    kind: size(
      LOWEST_REQUEST_BYTES,
      HIGHEST_LIMITS.maxRequestBytes,
      'a request must fit in one message between peers and in one row of a snapshot',
    ),
    help: 'the most that the keys and values of a request may take, up to 32MiB (default: 1.5MiB)',
  },
  maxTxnOps: {
    name: 'max-txn-ops',
    kind: integer(1, HIGHEST_LIMITS.maxTxnOps),
    help: 'the most operations in one list of a transaction (default: 128)',
  },
} as const;

type Rows = typeof CLUSTER_ROWS;
export type ClusterFlags = {
  readonly [Key in keyof Rows]?: ReturnType<Rows[Key]['kind']['parse']>;
};

/** Those that the flags ask for. Throws an OperatorError if the retention does not suit its mode. */
export function clusterSettingsOf(
  flags: ClusterFlags & { readonly durability?: string },
): Partial<Settings> {
  const { quotaBackendBytes: quotaBytes, maxRequestBytes, maxTxnOps } = flags;
  const implied = flags.durability === 'memory' ? MEMORY_MODE_HISTORY_BYTES : undefined;
  const { historyBytes = implied } = flags;
  const all = { quotaBytes, historyBytes, maxRequestBytes, maxTxnOps, ...retentionOf(flags) };
  return Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined));
}

function retentionOf(flags: ClusterFlags): Partial<Settings> {
  const { autoCompactionMode: mode, autoCompactionRetention: text } = flags;
  if (text === undefined) return {};
  const count = Number(text);
  if (mode === 'revision') {
    if (!(count <= MAX_COUNT)) {
      throw new OperatorError(
        `expected up to ${MAX_COUNT} revisions in that mode, but got ${text}`,
      );
    }
    // etcd keeps so many before the latest, and a cut leaves 63/64 of the bound.
    return { historyMs: 0, historyRevisions: count && Math.ceil(((count + 1) * 64) / 63) };
  }
  const ms = millisecondsIn(Number.isNaN(count) ? text : `${text}h`);
  return { historyMs: Math.min(Math.ceil(ms), MAX_SETTING), historyRevisions: 0 };
}
