import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { Command } from 'commander';
import { expect, onTestFinished, test } from 'vitest';
import { Admission } from '../../../actors/membership/admission.ts';
import { saveRoster } from '../../../actors/storage/data-directory/data-directory.ts';
import { addServe } from '../../../runtime/cli/commands/serve.ts';
import { givenFlags } from '../../../runtime/cli/options.ts';
import { claimDirectory } from '../../../runtime/node/claim.ts';
import { STATUS_VERSION } from '../../../runtime/protocols/http/status-report.ts';
import { peerTls } from '../../../runtime/settings/security.ts';
import { loadSettings } from '../../../runtime/settings/sources.ts';
import { Links } from '../../../transport/links.ts';
import { createAuthority } from '../../cluster/certificates.ts';
import { reservePorts, temporaryDirectory } from '../../cluster/harness.ts';
import { admissionOf } from '../../transport/peers.ts';
import { startPeer } from '../client/harness.ts';

function settingsOf(...args) {
  const program = new Command().exitOverride();
  addServe(program);
  const command = program.commands[0].action(() => {});
  program.parse(['serve', '--log-level=silent', ...args], { from: 'user' });
  return loadSettings(givenFlags(command), {});
}

async function identityOf(...args) {
  const { identity, close } = await claimDirectory(settingsOf(...args));
  await close();
  return identity;
}

test("kubeadm's command line is taken whole", () => {
  const line = `--advertise-client-urls=https://10.0.0.1:2379 --cert-file=/s.crt --key-file=/s.key
    --client-cert-auth=true --data-dir=/d --experimental-initial-corrupt-check=true
    --experimental-watch-progress-notify-interval=5s --feature-gates=InitialCorruptCheck=true
    --watch-progress-notify-interval=5s --initial-advertise-peer-urls=https://10.0.0.1:2380
    --initial-cluster=cp.example=https://10.0.0.1:2380 --listen-metrics-urls=http://127.0.0.1:2381
    --listen-client-urls=https://127.0.0.1:2379,https://10.0.0.1:2379 --name=cp.example
    --listen-peer-urls=https://10.0.0.1:2380 --peer-cert-file=/p.crt --peer-client-cert-auth=true
    --peer-key-file=/p.key --peer-trusted-ca-file=/ca --snapshot-count=10000 --trusted-ca-file=/ca`;
  expect(settingsOf(...line.split(/\s+/))).toMatchObject({
    id: 0,
    name: 'cp.example',
    peers: ['10.0.0.1:2380'],
    listenClient: '127.0.0.1:2379,10.0.0.1:2379',
    advertiseClient: '10.0.0.1:2379',
  });
});

test('clients are served at every address that is listed', async () => {
  const port = await reservePorts();
  const addresses = [port, port + 1].map((each) => `127.0.0.1:${each}`);
  await startPeer({ settings: { listenClient: addresses.join() } });
  for (const each of addresses) expect((await fetch(`http://${each}/version`)).ok).toBe(true);
});

test('the list binds a founder only until it has met another peer', async () => {
  const folder = temporaryDirectory();
  const start = (list) =>
    identityOf('--name=a', `--initial-cluster=${list}`, `--data-dir=${folder}`);
  const first = await start('a=x:3,b=x:1');
  await expect(start('a=x:3')).rejects.toThrow('belongs to cluster');
  saveRoster(folder, { 0: 'met' });
  expect(await start('a=x:3')).toEqual(first);
});

test("a directory with etcd's data is refused", async () => {
  const folder = temporaryDirectory();
  mkdirSync(join(folder, 'member', 'wal'), { recursive: true });
  await expect(identityOf('--name=a', `--data-dir=${folder}`)).rejects.toThrow('--from-etcd');
});

test('a new member finds the cluster by its peer ports, and only claims a seat', async () => {
  const port = await reservePorts();
  const [down, member, clientAddress, own] = [0, 2, 9, 4].map((n) => `127.0.0.1:${port + n}`);
  const { caFile, issue } = createAuthority();
  const { certFile, keyFile } = issue('peer');
  const args = [
    '--name=new',
    `--initial-cluster=new=https://${own},a=https://${down},b=https://${member}`,
    '--initial-cluster-state=existing',
    `--data-dir=${temporaryDirectory()}`,
    `--peer-cert-file=${certFile}`,
    `--peer-key-file=${keyFile}`,
    `--peer-trusted-ca-file=${caFile}`,
  ];
  const parts = admissionOf(1);
  const admission = new Admission({ ...parts, roster: {}, clientAddress });
  const tls = peerTls(settingsOf(...args));
  const links = await Links.listen({ ...parts, admission, address: member, deliver() {}, tls });
  const claims = [];
  const server = createServer(async (request, response) => {
    if (request.method === 'POST') claims.push(await json(request));
    const reply = { clusterId: 'ours', leader: 1, peerId: 18, members: [], peerIds: [] };
    response.end(JSON.stringify({ version: STATUS_VERSION, id: 1, role: 'leader', ...reply }));
  });
  await once(server.listen(port + 9, '127.0.0.1'), 'listening');
  onTestFinished(() => Promise.all([links.close(), server.close()]));

  const joined = await identityOf(...args);
  expect(joined).toMatchObject({ clusterId: 'ours', id: 18 });
  expect(await identityOf(...args)).toEqual(joined);
  expect(claims).toMatchObject([{ address: own, mayAdd: false, mayReplace: false }]);
});
