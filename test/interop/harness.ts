/** Other people's programs, for tests. Each is stopped when the test that started it ends. */
import { type SpawnOptions, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { delimiter } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Etcd3, type IOptions } from 'etcd3';
import { onTestFinished } from 'vitest';
import { reservePorts, temporaryDirectory, until } from '../cluster/harness.ts';

const ETCD = { version: '3.5.', remedy: 'run .ci/install-etcd' };
const KUBERNETES = { version: 'v1.34.', remedy: 'run .ci/install-kubernetes' };
/** The programs whose release matters, and how each tells it. */
const RELEASES = {
  etcd: { ...ETCD, ask: ['--version'] },
  etcdctl: { ...ETCD, ask: ['version'] },
  kubeadm: { ...KUBERNETES, ask: ['version', '--output=short'] },
  'kube-apiserver': { ...KUBERNETES, ask: ['--version'] },
};
const INSTALLED = ['etcd/usr/bin', 'kubernetes/bin'].map((folder) =>
  fileURLToPath(new URL(`../../build/${folder}`, import.meta.url)),
);
const INSTALL =
  'apt-get install nghttp2-client patroni python3-etcd python3-grpcio python3-idna postgresql';

/** The developer's own settings must not send these programs anywhere else. */
const ENVIRONMENT = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(ETCD|KUBE|PATRONI|PG)|_proxy$/i.test(name)),
  ),
  PATH: [...INSTALLED, process.env.PATH].join(delimiter),
};

const checked = new Set<string>();

function checkRelease(program: string) {
  if (!(program in RELEASES) || checked.has(program)) return;
  const { version, remedy, ask } = RELEASES[program];
  const { stdout } = spawnSync(program, ask, { env: ENVIRONMENT, encoding: 'utf8' });
  const found = /v?\d+\.\d+\.\d+/.exec(stdout ?? '')?.[0] ?? 'none';
  if (!found.startsWith(version)) {
    throw new Error(`this needs ${program} ${version}x, and found ${found}: ${remedy}`);
  }
  checked.add(program);
}

type ProgramOptions = SpawnOptions & { input?: string };

/** `output` grows as the program prints. If it is not installed, `exited` rejects. */
export function spawnProgram(
  program: string,
  args: readonly string[],
  { input, env, ...options }: ProgramOptions = {},
) {
  checkRelease(program);
  const child = spawn(program, args, { ...options, env: { ...ENVIRONMENT, ...env } });
  const output = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr'] as const) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      output[stream] += text;
    });
  }
  child.stdin.on('error', () => {});
  if (input !== undefined) child.stdin.end(input);
  const exited = once(child, 'exit').then(
    async ([code]) => {
      await Promise.all([child.stdout, child.stderr].map((s) => s.closed || once(s, 'close')));
      return { code, ...output };
    },
    (cause) => {
      throw new Error(`cannot run ${program}; on Debian, ${INSTALL}`, { cause });
    },
  );
  // It must be gone before its folder is removed. Its children may hold its output open for longer.
  const gone = once(child, 'exit').catch(() => {});
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await gone;
  });
  return { child, output, exited };
}

/** Runs a program to its end, and gives its output. Throws with its complaint if it fails. */
export async function runProgram(
  program: string,
  args: readonly string[],
  options?: ProgramOptions,
) {
  const { code, stdout, stderr } = await spawnProgram(program, args, { input: '', ...options })
    .exited;
  if (code !== 0) throw new Error(`${program} ${args.join(' ')} exited with ${code}: ${stderr}`);
  return stdout;
}

/** `flags` go before every command, as for a user or a certificate. */
export function etcdctlAt(endpoints: string | readonly string[], ...flags: string[]) {
  const argsOf = (command: string | readonly string[]) => [
    `--endpoints=${endpoints}`,
    ...flags,
    ...(typeof command === 'string' ? command.split(' ') : command),
  ];
  const run = (command: string | readonly string[], input = '') =>
    runProgram('etcdctl', argsOf(command), { input });
  return Object.assign(run, {
    json: async (command: string) => JSON.parse(await run(`-w json ${command}`)),
    spawn: (command: string | readonly string[]) => spawnProgram('etcdctl', argsOf(command)),
  });
}

export function etcd3At(hosts: string | string[], options: Partial<IOptions> = {}) {
  const grpcOptions = { 'grpc.enable_http_proxy': 0, 'grpc.initial_reconnect_backoff_ms': 50 };
  const client = new Etcd3({ hosts, grpcOptions, ...options });
  onTestFinished(() => client.close());
  return client;
}

/** One member of a real etcd. Gives its endpoint. */
export async function startEtcd() {
  const port = await reservePorts();
  const [client, peer] = [port, port + 1].map((each) => `http://127.0.0.1:${each}`);
  spawnProgram('etcd', [
    `--data-dir=${temporaryDirectory()}/etcd`,
    '--unsafe-no-fsync',
    `--listen-client-urls=${client}`,
    `--advertise-client-urls=${client}`,
    `--listen-peer-urls=${peer}`,
    `--initial-advertise-peer-urls=${peer}`,
    `--initial-cluster=default=${peer}`,
  ]);
  await until(async () => (await fetch(`${client}/health`)).ok);
  return `127.0.0.1:${port}`;
}

/** Passes connections on to a loopback endpoint, until a test cuts them. */
export async function startRelay(endpoint: string) {
  const sockets = new Set<Socket>();
  const relay = {
    endpoint: '',
    /** Each connection is cut once the peer has sent it this many bytes. */
    cutAfterBytes: Infinity,
    connections: 0,
    cut() {
      for (const socket of sockets) socket.destroy();
    },
  };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port: Number(endpoint.split(':')[1]), host: '127.0.0.1', noDelay: true });
    let bytes = 0;
    relay.connections++;
    for (const socket of [near, far]) {
      sockets.add(socket);
      socket
        .on('error', () => {})
        .on('close', () => {
          sockets.delete(socket);
          near.destroySoon();
          far.destroy();
        });
    }
    near.pipe(far);
    far.on('data', (chunk) => {
      near.write(chunk.subarray(0, Math.max(0, relay.cutAfterBytes - bytes)));
      bytes += chunk.length;
      if (bytes >= relay.cutAfterBytes) far.destroy();
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    relay.cut();
  });
  relay.endpoint = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  return relay;
}
