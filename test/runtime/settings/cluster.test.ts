import { expect, test } from 'vitest';
import { DEFAULT_SETTINGS, MAX_SETTING } from '../../../machines/state/kv/limits.ts';
import { clusterSettingsOf } from '../../../runtime/settings/cluster.ts';
import { loadSettings } from '../../../runtime/settings/sources.ts';

const read = (flags) =>
  clusterSettingsOf(loadSettings({ peers: '127.0.0.1:2378', 'data-dir': 'd', ...flags }, {}));
const keep = (retention, mode) => ({
  'auto-compaction-retention': retention,
  'auto-compaction-mode': mode,
});

test.each([
  [{}, {}],
  [{ durability: 'memory' }, { historyBytes: 2 ** 28 }],
  [{ 'quota-backend-bytes': '8GiB' }, { quotaBytes: 2 ** 33 }],
  [{ 'quota-backend-bytes': '0' }, { quotaBytes: DEFAULT_SETTINGS.quotaBytes }],
  [{ 'quota-backend-bytes': '-1' }, { quotaBytes: MAX_SETTING }],
  [keep('2'), { historyMs: 7_200_000, historyRevisions: 0 }],
  [keep('1h30m500ms', 'periodic'), { historyMs: 5_400_500, historyRevisions: 0 }],
  [keep('0'), { historyMs: 0, historyRevisions: 0 }],
  [keep('0', 'revision'), { historyMs: 0, historyRevisions: 0 }],
  [keep('1000', 'revision'), { historyMs: 0, historyRevisions: 1017 }],
  [keep(undefined, 'revision'), {}],
])('%j asks for %j', (flags, settings) => {
  expect(read(flags)).toEqual(settings);
});

test.each([
  [keep('5m', 'revision'), /--auto-compaction-retention: .* revisions in that mode/],
  [keep('1d'), /--auto-compaction-retention: expected a time/],
  [keep('-1'), /--auto-compaction-retention: expected a time/],
  [{ 'max-request-bytes': '33MiB' }, /--max-request-bytes: .*33554432 bytes, since a request must/],
  [{ 'max-txn-ops': '0' }, /--max-txn-ops: .* from 1 to 10240/],
])('%j is refused', (flags, message) => {
  expect(() => read(flags)).toThrow(message);
});
