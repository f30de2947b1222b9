/** The image, started as the files of deploy/ say, in network namespaces with a name server of their own. */
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { MAIN, temporaryDirectory, until } from '../../cluster/harness.ts';
import { addressOf, createNetwork, LAN_ADDRESS, readdress } from '../../cluster/hosts/network.ts';
import { ROOT, runProgram, writeModule } from '../../cluster/nodes.ts';
import { INSTALL_MS } from '../tools.ts';
import { startContainer } from './container.ts';
import { buildImage } from './image.ts';
import { COMPOSE, MANIFESTS } from './manifests.ts';

const home = mkdtempSync(join(tmpdir(), 'quorate-image-'));
afterAll(() => rmSync(home, { recursive: true, force: true }));

let image;
beforeAll(async () => {
  if (process.getuid?.() !== 0) throw new Error('These tests make namespaces. Run them as root.');
  image = await buildImage(home);
}, INSTALL_MS);

/** With a pause, since each try starts a process or costs a peer a round of reads. */
const eventually = (probe) => until(() => sleep(300).then(probe), 60_000);

async function startNetwork(resolverOptions) {
  const network = createNetwork(3, onTestFinished);
  const script = [process.execPath, join(import.meta.dirname, 'lan.mjs'), LAN_ADDRESS];
  const child = spawn('ip', ['netns', 'exec', network.lan, ...script], {
    stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  await once(child, 'message');
  const resolvConf = writeModule(`nameserver ${LAN_ADDRESS}\n${resolverOptions}\n`, 'resolv.conf');
  async function ask(order) {
    child.send(order);
    return (await once(child, 'message'))[0].result;
  }
  return { ...network, ask, files: { '/etc/resolv.conf': resolvConf } };
}

/** Gives a copy of deploy/ that has them. */
function makeCertificates(...args) {
  const folder = temporaryDirectory();
  cpSync(join(ROOT, 'deploy/make-certificates'), join(folder, 'make-certificates'));
  execFileSync(join(folder, 'make-certificates'), args);
  return folder;
}

/** Docker gives a new volume the owner and mode that its place has in the image. */
function dockerVolume(path) {
  const volume = join(temporaryDirectory(), 'volume');
  execFileSync('cp', ['-a', join(image.root, path), volume]);
  return volume;
}

test('the image runs a lone peer as it is, and a machine that imports the package', async () => {
  const [namespace] = createNetwork(1, onTestFinished).hosts;
  const machine = writeModule(`import { createMachine, replicate } from 'quorate/xstate';
    export const { apply, query } = replicate(createMachine({}));`);
  const peer = startContainer(image, {
    namespace,
    env: { QUORATE_MACHINE: 'machine.mjs' },
    volumes: { [image.volume]: dockerVolume(image.volume) },
    readOnlyFiles: { [join(image.workdir, 'machine.mjs')]: machine },
  });
  await eventually(peer.isHealthy);
  await peer.quorate('put', 'k', 'v');
  expect((await peer.exec('id', '-u')).stdout).toBe('1000\n');
  expect(peer.output.stderr).toContain('"pid":1,');
  expect((await peer.signal('SIGTERM')).code).toBe(0);
  expect(await peer.isHealthy()).toBe(false);
});

test('Compose: clients on the host need a certificate, and outlast a peer', async () => {
  const folder = makeCertificates('compose');
  const { lan, hosts, ask, files } = await startNetwork('options ndots:0');
  const peers = [];
  for (const [seat, [name, service]] of Object.entries(COMPOSE.services).entries()) {
    await ask({ type: 'name', name, address: addressOf(seat) });
    const [host, port, target] = service.ports[0].split(':');
    expect([host, service.ports.length]).toEqual(['127.0.0.1', 1]);
    await ask({
      type: 'publish',
      from: { host, port },
      to: { host: addressOf(seat), port: target },
    });
    const [volume, path] = service.volumes[0].split(':');
    expect(COMPOSE.volumes).toHaveProperty(volume);
    const secrets = service.secrets.map((secret) => [
      `/run/secrets/${secret}`,
      join(folder, COMPOSE.secrets[secret].file),
    ]);
    peers[seat] = startContainer(image, {
      namespace: hosts[seat],
      args: service.command,
      env: service.environment,
      isReadOnly: service.read_only,
      volumes: { [path]: dockerVolume(path) },
      readOnlyFiles: { ...files, ...Object.fromEntries(secrets) },
    });
  }
  for (const peer of peers) await eventually(peer.isHealthy);

  // The published ports are the command's default endpoints.
  const onHost = (...args) =>
    runProgram(['netns', 'exec', lan, process.execPath, MAIN, ...args, '--cacert=ca.pem'], {
      command: 'ip',
      cwd: join(folder, 'certificates/client'),
    }).exited;
  const certificate = ['--cert=client.pem', '--key=client.key', '--command-timeout=30s'];
  expect(await onHost('put', 'k', 'v', ...certificate)).toMatchObject({ code: 0 });
  expect(await onHost('get', 'k', '--command-timeout=1s')).toMatchObject({ stdout: '' });

  const statuses = JSON.parse(await peers[0].quorate('status', '--json'));
  const leader = statuses.findIndex(({ status }) => status.role === 'leader');
  expect((await peers[leader].signal('SIGTERM')).code).toBe(0);
  expect(await onHost('get', 'k', ...certificate)).toMatchObject({ code: 0, stdout: 'v\n' });
});

test('Kubernetes: names that come late, a pod with a new address, and a lost volume', async () => {
  const namespace = 'shop';
  const { metadata, spec } = MANIFESTS.find(({ kind }) => kind === 'StatefulSet');
  const { securityContext, volumes, containers } = spec.template.spec;
  const { runAsUser, runAsGroup, fsGroup } = securityContext;
  const [container] = containers;
  const headless = MANIFESTS.find(
    ({ kind, metadata }) => kind === 'Service' && metadata.name === spec.serviceName,
  );
  // What follows names pods that are not ready, and starts them all at once.
  expect(headless.spec).toMatchObject({ clusterIP: 'None', publishNotReadyAddresses: true });
  expect(spec).toMatchObject({ podManagementPolicy: 'Parallel', replicas: 3 });
  for (const { spec: each } of MANIFESTS) {
    expect(each.selector.matchLabels ?? each.selector).toEqual(spec.template.metadata.labels);
  }

  const secret = join(makeCertificates('kubernetes', namespace), 'certificates/peers');
  execFileSync(
    'sh',
    ['-c', `chgrp ${fsGroup} * && chmod ${volumes[0].secret.defaultMode.toString(8)} *`],
    {
      cwd: secret,
    },
  );
  const domains = `${namespace}.svc.cluster.local svc.cluster.local cluster.local`;
  const network = await startNetwork(`search ${domains}\noptions ndots:5`);
  const { hosts, ask, files } = network;

  function newClaim() {
    const folder = temporaryDirectory();
    execFileSync('install', ['-d', '-g', fsGroup, '-m', '2775', folder, `${folder}/lost+found`]);
    return folder;
  }
  const pods = hosts.map((host, seat) => ({
    host,
    name: `${metadata.name}-${seat}`,
    address: addressOf(seat),
    claim: newClaim(),
    process: undefined,
  }));
  const nameOf = (pod) => `${pod.name}.${spec.serviceName}.${namespace}.svc.cluster.local`;
  const publish = (pod) => ask({ type: 'name', name: nameOf(pod), address: pod.address });

  function start(pod) {
    const fields = { 'metadata.name': pod.name, 'metadata.namespace': namespace };
    const env = {};
    const expand = (text) => text.replace(/\$\((\w+)\)/g, (whole, name) => env[name] ?? whole);
    for (const { name, value, valueFrom } of container.env) {
      env[name] = valueFrom ? fields[valueFrom.fieldRef.fieldPath] : expand(value);
    }
    const pathOf = (name) => container.volumeMounts.find((each) => each.name === name).mountPath;
    const ownName = writeModule(`${pod.address} ${nameOf(pod)} ${pod.name}\n`, 'hosts');
    pod.process = startContainer(image, {
      namespace: pod.host,
      args: container.args.map(expand),
      env,
      user: `${runAsUser}:${runAsGroup}`,
      isReadOnly: container.securityContext.readOnlyRootFilesystem,
      volumes: { [pathOf(spec.volumeClaimTemplates[0].metadata.name)]: pod.claim },
      readOnlyFiles: { ...files, '/etc/hosts': ownName, [pathOf(volumes[0].name)]: secret },
    });
  }
  function probe(pod, kind) {
    const { path, port } = container[`${kind}Probe`].httpGet;
    const { containerPort } = container.ports.find(({ name }) => name === port);
    return ask({ type: 'probe', url: `http://${pod.address}:${containerPort}${path}` });
  }
  const passes = (pod, kind) => eventually(async () => (await probe(pod, kind)) === 200);
  const quorate = (pod, ...args) => pod.process.quorate(...args, '--command-timeout=30s');

  for (const pod of pods) start(pod);
  for (const pod of pods) await passes(pod, 'startup');
  expect([await probe(pods[0], 'liveness'), await probe(pods[0], 'readiness')]).toEqual([200, 503]);
  for (const pod of pods) await publish(pod);
  for (const pod of pods) await passes(pod, 'readiness');
  await quorate(pods[0], 'put', 'k', 'v');
  await pods[0].process.exec('sh', '-c', 'echo secret | quorate user add root');
  await quorate(pods[0], 'auth', 'enable');

  // Its name leads to the old address until after it has started.
  const [kept, moved, wiped] = pods;
  expect((await moved.process.signal('SIGTERM')).code).toBe(0);
  moved.address = addressOf(9);
  readdress(moved.host, moved.address);
  start(moved);
  await passes(moved, 'startup');
  await publish(moved);
  await passes(moved, 'readiness');

  // From here on, every quorum has the pod that moved in it.
  await wiped.process.signal('SIGKILL');
  wiped.claim = newClaim();
  start(wiped);
  await passes(wiped, 'readiness');
  await kept.process.signal('SIGKILL');
  expect(await quorate(wiped, 'get', 'k')).toBe('v');
}, 240_000);
