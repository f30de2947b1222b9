import { expect, test } from 'vitest';
import { limitInFiles } from '../../../runtime/settings/available-memory.ts';
import { sizesFor } from '../../../runtime/settings/sizes.ts';

const MiB = 2 ** 20;
const GiB = 2 ** 30;

test.each([
  ['nothing', {}, Infinity],
  [
    'cgroup v2 with no limit',
    { '/proc/self/cgroup': '0::/\n', '/sys/fs/cgroup/memory.max': 'max\n' },
    Infinity,
  ],
  [
    "a slice above the peer's own group",
    {
      '/proc/self/cgroup': '0::/db.slice/quorate.service\n',
      '/sys/fs/cgroup/db.slice/quorate.service/memory.max': `${GiB}\n`,
      '/sys/fs/cgroup/db.slice/memory.high': `${300 * MiB}\n`,
    },
    300 * MiB,
  ],
  [
    "cgroup v1, with a container's group as the root",
    {
      '/proc/self/cgroup': '5:cpu,cpuacct:/docker/1\n4:memory:/docker/1\n0::/\n',
      '/sys/fs/cgroup/memory/memory.limit_in_bytes': `${512 * MiB}\n`,
    },
    512 * MiB,
  ],
  ['ulimit -d', { '/proc/self/limits': `Max data size    ${GiB}    unlimited  bytes` }, 896 * MiB],
  ['ulimit -v', { '/proc/self/limits': `Max address space  ${4 * GiB}  unlimited` }, 2 * GiB],
])('the limit under %s', (_, files, expected) => {
  expect(limitInFiles((path) => files[path] ?? '')).toBe(expected);
});

test('a large machine has the full sizes', () => {
  expect(sizesFor({}, false, 24 * GiB)).toMatchObject({
    minLogBytes: 64 * MiB,
    maxLogBytes: 256 * MiB,
    cacheBytes: 768 * MiB,
    writeBufferBytes: 16 * MiB,
    budgetShare: 1,
  });
});

test.each([256, 512, 1024, 2048, 4096])('what is kept in %i MiB takes under half of it', (mib) => {
  const { maxLogBytes, cacheBytes, writeBufferBytes } = sizesFor({}, false, mib * MiB);
  expect(maxLogBytes + cacheBytes + 2 * writeBufferBytes).toBeLessThan((mib * MiB) / 2);
});

test('the setting counts up to what there is, and an application keeps half by default', () => {
  const memory = (maxMemoryBytes, isEmbedded) =>
    sizesFor({ maxMemoryBytes }, isEmbedded, 4 * GiB).memoryBytes / GiB;
  expect([memory(GiB, false), memory(8 * GiB, false), memory(undefined, false)]).toEqual([1, 4, 4]);
  expect([memory(3 * GiB, true), memory(undefined, true)]).toEqual([3, 2]);
});

test.each([MiB, GiB])('a log limit of %i holds, whatever the memory and the state', (bytes) => {
  const sizes = sizesFor({ maxLogBytes: bytes }, false, 256 * MiB);
  expect([sizes.minLogBytes, sizes.maxLogBytes]).toEqual([bytes, bytes]);
});
