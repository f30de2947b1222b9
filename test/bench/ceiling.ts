/** Whether the load generator is the limit: what it reaches against a server that does nothing. */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { tell } from '../../runtime/cli/terminal.ts';
import type { Table } from './experiment.ts';
import { count, percent } from './figures.ts';
import { generate, type Load, type Measurement, PROTOCOL_NAMES } from './load.ts';

const MAX_WARM_UP_MS = 1000;
const MAX_DURATION_MS = 2000;

export async function measureCeiling(load: Load): Promise<Measurement> {
  const server = fork(new URL('idle-server.js', import.meta.url), [load.protocol]);
  try {
    const [port] = await once(server, 'message');
    const result = await generate(
      { endpoints: [`127.0.0.1:${port}`], leader: async () => 0 },
      {
        ...load,
        warmUpMs: Math.min(load.durationMs, MAX_WARM_UP_MS),
        durationMs: Math.min(load.durationMs, MAX_DURATION_MS),
      },
    );
    tell(`  ceiling, ${PROTOCOL_NAMES[load.protocol]}: ${count(result.opsPerSecond)} op/s`);
    return result;
  } finally {
    server.kill('SIGKILL');
  }
}

export function ceilingTable(
  ceilings: readonly Measurement[],
  runs: readonly Measurement[],
): Table {
  const heading = ['Generator', 'Ceiling, op/s', 'Its CPU per operation, µs'];
  return [
    [...heading, 'Fastest run, of the ceiling', 'Most CPU in a run, of one core'],
    ...ceilings.map(({ protocol, generator, opsPerSecond, generatorCores }) => {
      const own = runs.filter((run) => run.protocol === protocol);
      return [
        `${PROTOCOL_NAMES[protocol]}, ${generator}`,
        count(opsPerSecond),
        count((generatorCores * 1e6) / opsPerSecond),
        percent(Math.max(...own.map((run) => run.opsPerSecond)) / opsPerSecond),
        percent(Math.max(...own.map((run) => run.generatorCores))),
      ];
    }),
  ];
}
