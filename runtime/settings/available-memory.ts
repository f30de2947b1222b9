/** How much memory this process may really use, which is often far less than the machine has. */
import { totalmem } from 'node:os';
import { dirname, join } from 'node:path/posix';
import { readSystemFile } from '../../transport/system-file.ts';

/** What `ulimit -d` counts though it is never touched: threads' stacks and V8's reservations. */
const UNTOUCHED_DATA_BYTES = 128 * 2 ** 20;
/** Under `ulimit -v`, about half goes to reservations of V8 and of the allocator. */
const USABLE_ADDRESS_SHARE = 1 / 2;

type Read = (path: string) => string;

export function availableMemory(): number {
  // With no limit, Node.js gives zero, nothing or 2^64, depending on its release.
  return Math.min(
    totalmem(),
    process.constrainedMemory() || Infinity,
    limitInFiles(readSystemFile),
  );
}

/** The least of Linux's limits, or Infinity. Node.js misses rlimits, and the groups above its own. */
export function limitInFiles(read: Read): number {
  const limits = read('/proc/self/limits');
  const rlimit = (name: string): number =>
    toLimit(new RegExp(`^Max ${name} +(\\d+)`, 'm').exec(limits)?.[1]);
  return Math.min(
    ...cgroupFiles(read('/proc/self/cgroup')).map((path) => toLimit(read(path))),
    Math.max(0, rlimit('data size') - UNTOUCHED_DATA_BYTES),
    rlimit('address space') * USABLE_ADDRESS_SHARE,
  );
}

/** A container may have its own group mounted as the root, which the walk upwards reaches too. */
function cgroupFiles(memberships: string): string[] {
  return memberships.split('\n').flatMap((line) => {
    const [, controllers, group = ''] = /^\d+:([^:]*):(\/.*)$/.exec(line) ?? [];
    const within = (mount: string, ...names: string[]): string[] =>
      ancestry(group).flatMap((folder) => names.map((name) => join(mount, folder, name)));
    if (controllers === '') return within('/sys/fs/cgroup', 'memory.max', 'memory.high');
    if (!controllers?.split(',').includes('memory')) return [];
    return within('/sys/fs/cgroup/memory', 'memory.limit_in_bytes');
  });
}

function ancestry(folder: string): string[] {
  return folder === dirname(folder) ? [folder] : [folder, ...ancestry(dirname(folder))];
}

function toLimit(text: string | undefined): number {
  return Number(text) || Infinity;
}
