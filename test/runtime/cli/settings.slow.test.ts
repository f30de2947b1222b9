import { expect, test } from 'vitest';
import { quorate } from '../../cluster/harness.ts';
import { startPeer } from '../client/harness.ts';

test('settings changes those that it is given, and shows them all', async () => {
  const peer = await startPeer();
  peer.kv.store.upgrade(2);
  const common = ['settings', '--endpoints', peer.endpoint, '--command-timeout', '30s'];
  const change = ['--quota-backend-bytes', '3GiB', '--auto-compaction-retention', '1h'];
  const { stdout } = await quorate([...common, '--json', ...change]);
  const expected = { quotaBytes: 3 * 2 ** 30, historyMs: 3_600_000, maxTxnOps: 128 };
  expect(JSON.parse(stdout)).toMatchObject(expected);
  expect((await quorate(common)).stdout).toMatch(/^historyMs +3600000$/m);
});
