/** What a container engine would give a process: its own root, mounts, user, network and PID 1. It needs root. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';

export interface Image {
  root: string;
  workdir: string;
  user: string;
  env: Record<string, string>;
  entrypoint: string[];
  cmd: string[];
  healthcheck: string[];
  volume?: string;
}

export interface Container {
  readonly namespace?: string;
  readonly args?: string[];
  readonly env?: Record<string, string>;
  readonly user?: string;
  readonly isReadOnly?: boolean;
  /** By their paths inside. */
  readonly volumes?: Record<string, string>;
  readonly readOnlyFiles?: Record<string, string>;
}

const SYSTEM = ['/usr/bin', '/usr/lib', '/usr/lib64', '/dev/null'].filter(existsSync);
const quoted = (word: string) => `'${word.replaceAll("'", `'\\''`)}'`;

/** The command line that runs `command` so. Its mounts are seen by nothing else, and end with it. */
export function confined(image: Image, command: string[], container: Container = {}) {
  const { root } = image;
  const { namespace, user = image.user, isReadOnly, volumes = {}, readOnlyFiles } = container;
  const mountsOf = (paths: object, options: string) =>
    Object.entries(paths).map(([path, source]) => {
      const target = join(root, path);
      const isFolder = statSync(source).isDirectory();
      mkdirSync(isFolder ? target : dirname(target), { recursive: true });
      if (!isFolder && !existsSync(target)) writeFileSync(target, '');
      return ['mount', '-o', options, source, target];
    });
  const system = Object.fromEntries(SYSTEM.map((path) => [path, path]));
  const env = Object.entries({ ...image.env, ...container.env }).map((pair) => pair.join('='));
  const script = [
    ['mount', '-o', isReadOnly ? 'bind,ro' : 'bind', root, root],
    ...mountsOf({ ...system, ...readOnlyFiles }, 'bind,ro'),
    ...mountsOf(volumes, 'bind'),
    ['mount', '-t', 'proc', 'proc', join(root, 'proc')],
    ['exec', 'chroot', `--userspec=${user}`, root, '/usr/bin/env', '-iC', image.workdir]
      .concat(env)
      .concat(command),
  ].map((words) => words.map(quoted).join(' '));
  const network = namespace ? ['ip', 'netns', 'exec', namespace] : [];
  const unshare = ['unshare', '--mount', '--pid', '--fork', '--kill-child'];
  return [...network, ...unshare, 'sh', '-ec', script.join('\n')] as [string, ...string[]];
}

function launch(image: Image, command: string[], container: Container) {
  const [file, ...args] = confined(image, command, container);
  const child = spawn(file, args, { stdio: ['ignore', 'pipe', 'pipe'] });
  const output = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr']) {
    child[stream].on('data', (text) => {
      output[stream] += text;
    });
  }
  const exited = once(child, 'close').then(([code]) => ({ code, ...output }));
  /** A change of user cancels --kill-child, so the signal must go to the process itself. */
  function signal(name: NodeJS.Signals) {
    if (child.exitCode !== null || child.signalCode !== null) return exited;
    const pid = readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8').trim();
    if (pid) process.kill(Number(pid), name);
    else child.kill(name);
    return exited;
  }
  onTestFinished(async () => void (await signal('SIGKILL')));
  return { output, signal, exited };
}

export function startContainer(image: Image, container: Container) {
  const command = [...image.entrypoint, ...(container.args ?? image.cmd)];
  const { output, signal } = launch(image, command, container);
  onTestFinished(({ task }) => {
    if (task.result?.state === 'fail')
      console.error(container.namespace, output.stderr.slice(-3000));
  });
  const exec = (...words: string[]) => launch(image, words, container).exited;
  return {
    output,
    signal,
    exec,
    isHealthy: async () => (await exec(...image.healthcheck)).code === 0,
    /** Gives what the command printed, and throws if it failed. */
    async quorate(...args: string[]) {
      const { code, stdout, stderr } = await exec('quorate', ...args);
      if (code !== 0) throw new Error(`quorate ${args.join(' ')} exited with ${code}: ${stderr}`);
      return stdout.trim();
    },
  };
}
