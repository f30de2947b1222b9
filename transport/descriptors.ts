/** The process's file descriptors, which sockets, files and an embedding application all draw on. */
import { readdirSync, statSync } from 'node:fs';
import { readSystemFile } from './system-file.ts';

/** Strangers may hold this part of them on a port, for each stage that comes before admission. */
const PORT_SHARE = 1 / 32;
const MIN_PORT_SHARE = 4;

let limit: number | undefined;

/** The soft limit, which Node.js has raised as far as it can. Infinity if there is none. */
export function descriptorLimit(): number {
  limit ??= Number(limitInProc() ?? limitInReport()) || Infinity;
  return limit;
}

/** How many connections that have not been admitted to keep, where `wanted` would be ideal. */
export function portShare(wanted: number): number {
  return Math.min(wanted, Math.max(MIN_PORT_SHARE, Math.floor(descriptorLimit() * PORT_SHARE)));
}

/** Undefined where the system does not tell. */
export function countOpenDescriptors(): number | undefined {
  try {
    if (process.platform !== 'linux') return readdirSync('/dev/fd').length;
    // Since Linux 6.2 the folder's size is the count, which saves listing it.
    return statSync('/proc/self/fd').size || readdirSync('/proc/self/fd').length;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EMFILE' ? descriptorLimit() : undefined;
  }
}

function limitInProc(): string | undefined {
  return /^Max open files +(\w+)/m.exec(readSystemFile('/proc/self/limits'))?.[1];
}

function limitInReport(): unknown {
  const report = process.report as NodeJS.ProcessReport & { excludeNetwork?: boolean };
  const { excludeNetwork = false } = report;
  // Otherwise it looks up the name of every socket's other end.
  report.excludeNetwork = true;
  try {
    const { userLimits } = report.getReport() as {
      userLimits?: { open_files?: { soft: unknown } };
    };
    return userLimits?.open_files?.soft;
  } finally {
    report.excludeNetwork = excludeNetwork;
  }
}
