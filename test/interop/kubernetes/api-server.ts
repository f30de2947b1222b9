/** A real kube-apiserver, and a client of it. */
import { randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { Agent, request } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { until } from '../../cluster/harness.ts';
import { spawnProgram } from '../harness.ts';
import { type ControlPlane, withFlags } from './kubeadm.ts';

export type Api = ReturnType<typeof apiOf>;

/** The address and the client, which is an administrator, outlast each start of the server. */
export function apiOf({ folder, pki, apiServerPort: port, apiServerArgs }: ControlPlane) {
  const token = randomUUID();
  const tokenFile = join(folder, 'tokens.csv');
  writeFileSync(tokenFile, `${token},admin,admin,system:masters\n`);
  const agent = new Agent({ keepAlive: true, ca: readFileSync(join(pki, 'ca.crt')) });
  let server: ReturnType<typeof spawnProgram>;
  onTestFinished(({ task }) => {
    agent.destroy();
    if (task.result?.state === 'fail') console.error(server?.output.stderr.slice(-6000));
  });

  /** Gives the response as it begins, whatever its status. A body is JSON, or else protobuf in a Buffer. */
  function open(method: string, path: string, body?: object, { headers = {}, ...more } = {}) {
    const isProtobuf = Buffer.isBuffer(body);
    const type = isProtobuf ? 'application/vnd.kubernetes.protobuf' : 'application/json';
    const all = { authorization: `Bearer ${token}`, 'content-type': type, ...headers };
    return new Promise<IncomingMessage>((resolve, reject) => {
      request({ host: '127.0.0.1', port, method, path, agent, headers: all, ...more }, resolve)
        .on('error', reject)
        .end(isProtobuf ? body : JSON.stringify(body));
    });
  }

  /** Gives the body, parsed if it is JSON. A refusal is thrown, with its `status`. */
  async function ask(...what: Parameters<typeof open>) {
    const response = await open(...what);
    const body = await text(response);
    const { statusCode: status, headers } = response;
    if (status < 300) return headers['content-type']?.includes('json') ? JSON.parse(body) : body;
    throw Object.assign(new Error(`${what[0]} ${what[1]}: ${status} ${body}`), { status });
  }

  return {
    open,
    ask,
    /** Resolves once the server is ready. `flags` replace kubeadm's. */
    async start(...flags: string[]) {
      const args = withFlags(apiServerArgs, `--token-auth-file=${tokenFile}`, ...flags);
      server = spawnProgram('kube-apiserver', args, { env: { GOGC: '200' } });
      const { child } = server;
      const isReady = async () => {
        // Each failed check costs it work, and a page of its log.
        await sleep(200);
        return (await ask('GET', '/readyz')) && ask('GET', '/api/v1/namespaces/default');
      };
      await until(() => child.exitCode !== null || isReady(), 90_000);
      if (child.exitCode !== null) throw new Error(`kube-apiserver exited with ${child.exitCode}`);
    },
    /** At SIGTERM it would wait a minute for its watchers. */
    async kill() {
      server.child.kill('SIGKILL');
      await server.exited;
    },
    /** What the server has logged since it last started. */
    log: () => server.output.stderr,
    /** The sum of the samples that have all these labels. */
    async metric(name: string, ...labels: string[]) {
      return (await ask('GET', '/metrics'))
        .split('\n')
        .filter((line) => line.startsWith(`${name}{`) && labels.every((it) => line.includes(it)))
        .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
    },
  };
}
