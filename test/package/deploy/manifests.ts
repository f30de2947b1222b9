/** The files of deploy/, as data. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse, parseAllDocuments } from 'yaml';
import { ROOT } from '../../cluster/nodes.ts';

const read = (name: string) => readFileSync(join(ROOT, 'deploy', name), 'utf8');

export const COMPOSE = parse(read('compose.yaml'), { merge: true });
export const MANIFESTS = parseAllDocuments(read('kubernetes.yaml')).map((each) => each.toJS());

/** The server must take each with no unknown field and no warning, and the pod under its strictest standard. */
export async function applyManifests(api, namespace: string) {
  const labels = { 'pod-security.kubernetes.io/enforce': 'restricted' };
  await api.ask('POST', '/api/v1/namespaces', { metadata: { name: namespace, labels } });
  const { metadata, spec } = MANIFESTS.find(({ kind }) => kind === 'StatefulSet').spec.template;
  // No controller runs, to make the account, or the pod with its claim.
  const account = { apiVersion: 'v1', kind: 'ServiceAccount', metadata: { name: 'default' } };
  const claim = { name: 'data', persistentVolumeClaim: { claimName: 'data-quorate-0' } };
  const pod = {
    apiVersion: 'v1',
    kind: 'Pod',
    metadata: { ...metadata, name: 'quorate-0' },
    spec: { ...spec, volumes: [...spec.volumes, claim] },
  };
  const complaints = [];
  for (const object of [...MANIFESTS, account, pod]) {
    const { apiVersion, kind } = object;
    const group = apiVersion === 'v1' ? '/api/v1' : `/apis/${apiVersion}`;
    const path = `${group}/namespaces/${namespace}/${kind.toLowerCase()}s?fieldValidation=Strict`;
    const response = await api.open('POST', path, object);
    const body = Buffer.concat(await response.toArray());
    if (response.statusCode !== 201) complaints.push(`${kind}: ${body}`);
    if (response.headers.warning) complaints.push(`${kind}: ${response.headers.warning}`);
  }
  return complaints;
}
