/** Runs one experiment. It leads a process group, which holds everything that it starts. */
import type { Rig } from './experiment.ts';
import { EXPERIMENTS, type Name } from './experiments.ts';

export interface Job {
  readonly name: Name;
  readonly settings: unknown;
  readonly rig: Rig;
}

process.on('disconnect', () => process.kill(-process.pid, 'SIGKILL'));
process.once('message', async ({ name, settings, rig }: Job) => {
  process.send?.(await EXPERIMENTS[name].run(settings, rig));
});
