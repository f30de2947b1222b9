/** Builds and runs the load driver in driver/, which is written in Go on etcd's own client. */
import { execFile, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { OperatorError } from '../../actors/host/operator-error.ts';
import type { Load, Measurement } from './experiment.ts';

const ETCD_CLIENT = '/usr/share/gocode/src/go.etcd.io/etcd/clientv3';
const PACKAGES = 'On Debian, apt-get install golang-go golang-etcd-server-dev';
/** Beyond the time asked for, to prepare a workload and to finish the last requests. */
const PATIENCE_MS = 120_000;

/** Returns the program's path. Go's own cache makes every build but the first quick. */
export function buildDriver(root: string): string {
  if (spawnSync('go', ['version']).status !== 0) {
    throw new OperatorError(`the load driver needs Go, which is not on the PATH. ${PACKAGES}`);
  }
  if (!existsSync(ETCD_CLIENT)) {
    throw new OperatorError(`the load driver needs etcd's client in ${ETCD_CLIENT}. ${PACKAGES}`);
  }
  const path = join(root, 'build/bench-driver');
  const built = spawnSync('sh', [join(root, 'test/bench/driver/build'), path], {
    encoding: 'utf8',
  });
  if (built.status === 0) return path;
  throw new OperatorError(
    `the load driver did not build; it needs Go 1.19 or later:\n${built.stderr}`,
  );
}

export async function runDriver(path: string, endpoint: string, load: Load): Promise<Measurement> {
  const { workload, clients, keys, warmUpMs, durationMs } = load;
  const flags = {
    workload,
    endpoint,
    clients,
    keys,
    'warm-up': `${warmUpMs}ms`,
    duration: `${durationMs}ms`,
  };
  const args = Object.entries(flags).map(([name, value]) => `-${name}=${value}`);
  const running = promisify(execFile)(path, args, { timeout: warmUpMs + durationMs + PATIENCE_MS });
  createInterface(running.child.stdout as Readable).on('line', (line) =>
    line === 'measuring' ? load.onStart?.() : load.onEnd?.(),
  );
  const figures: Measurement = JSON.parse((await running).stdout.replace('measuring', ''));
  if (figures.opsPerSecond > 0) return figures;
  throw new Error(`no request of ${workload} succeeded: ${figures.lastFailure}`);
}
