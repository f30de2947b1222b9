/** Real peers with TLS on both ports, and the ways in. */
import { once } from 'node:events';
import { request } from 'node:https';
import { text } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { connect } from '../../runtime/index.ts';
import { secureSettings } from './certificates.ts';
import { quorate, startCluster } from './harness.ts';

export const ROOT = { user: 'root', password: 'the root: secret' };
export const ALICE = { user: 'alice', password: 'a secret of alice' };

/** With `isMutual` every client needs a certificate, whose common name is then its user. */
export async function startSecureCluster(size: number, { isMutual = false, ...more } = {}) {
  const { settings, ca, caFile, issue } = secureSettings();
  const mutual = isMutual && { trustedCaFile: caFile, clientCertAuth: true };
  const cluster = await startCluster(size, { ...settings, ...mutual, logLevel: 'debug', ...more });

  async function client(options = {}) {
    const db = await connect(cluster.endpoints, { tls: { ca }, timeoutMs: 30_000, ...options });
    onTestFinished(() => db.close());
    return db;
  }

  /** A POST if there is a body. */
  async function https(path: string, body?: object, headers = {}, seat = 0) {
    const call = request(`https://${cluster.endpoint(seat)}${path}`, {
      ca,
      agent: false,
      method: body ? 'POST' : 'GET',
      headers: { 'Content-Type': 'application/json', ...headers },
    });
    const [response] = await once(call.end(body && JSON.stringify(body)), 'response');
    return { status: response.statusCode, text: await text(response) };
  }

  function run(line: string, { user = '', password = '', input = undefined } = {}) {
    const env = {
      QUORATE_ENDPOINTS: cluster.endpoints.map((endpoint) => `https://${endpoint}`).join(),
      QUORATE_COMMAND_TIMEOUT: '30s',
      QUORATE_CACERT: caFile,
      QUORATE_USER: user,
      QUORATE_PASSWORD: password,
    };
    return quorate(line.split(' '), { env, input });
  }

  return { cluster, ca, caFile, issue, client, https, run };
}

/** Alice may read and write under `app/`. */
export async function enableAuth({ auth }) {
  await Promise.all([ROOT, ALICE].map(({ user, password }) => auth.addUser(user, password)));
  await auth.grantRole('root', 'root');
  await auth.addRole('app');
  await auth.grantPermission('app', 'readwrite', { prefix: 'app/' });
  await auth.grantRole('alice', 'app');
  await auth.enable();
}
