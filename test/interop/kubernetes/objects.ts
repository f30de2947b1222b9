/**
 * Secrets or ConfigMaps, and their writers. Each update adds one to its object's `turn`, and holds
 * only at the version that it read, so whoever watches can tell a change that is lost or repeated.
 */
import { createCipheriv, createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import protobuf from 'protobufjs';
import { expect, onTestFinished } from 'vitest';
import { until } from '../../cluster/harness.ts';
import type { Api } from './api-server.ts';

const WRITERS = 8;
const KINDS = {
  secrets: { kind: 'Secret', field: 'data', fieldNumber: 2 },
  configmaps: { kind: 'ConfigMap', field: 'binaryData', fieldNumber: 3 },
};

export interface State {
  readonly name: string;
  readonly turn: number;
  readonly version: number;
}

export type Objects = Awaited<ReturnType<typeof createObjects>>;
export type Writers = ReturnType<Objects['startWriters']>;

export function stateOf({ metadata: { name, annotations, resourceVersion } }): State {
  return { name, turn: Number(annotations.turn), version: Number(resourceVersion) };
}

/** The server still reads whole objects from its store, but spares the test their data. */
export function metadataOnly(kind: '' | 'List' = '') {
  const accept = `application/json;as=PartialObjectMetadata${kind};g=meta.k8s.io;v=v1`;
  return { headers: { accept } };
}

/** They follow from the name, and do not compress. */
function dataOf(name: string, bytes: number) {
  const key = createHash('sha256').update(name).digest();
  const cipher = createCipheriv('aes-256-ctr', key, Buffer.alloc(16));
  return cipher.update(Buffer.alloc(bytes));
}

/** Protobuf with only strings, bytes and messages: `{ 1: 'a' }` has a field numbered 1. */
function protobufOf(fields: object): Buffer {
  const writer = protobuf.Writer.create();
  for (const [number, value] of Object.entries(fields)) {
    const isMessage = typeof value === 'object' && !Buffer.isBuffer(value);
    writer.uint32(8 * Number(number) + 2).bytes(isMessage ? protobufOf(value) : Buffer.from(value));
  }
  return Buffer.from(writer.finish());
}

export async function createObjects(api: Api, resource: keyof typeof KINDS, sizes: number[]) {
  const path = `/api/v1/namespaces/default/${resource}`;
  const { kind, field, fieldNumber } = KINDS[resource];
  const names = sizes.map((_, n) => `object-${String(n).padStart(5, '0')}`);
  const sizeOf = new Map(names.map((name, n) => [name, sizes[n]]));
  const shares = Array.from({ length: WRITERS }, (_, writer) =>
    names.filter((_, n) => n % WRITERS === writer),
  );
  /** What the writers last heard of each. */
  const latest = new Map<string, State>();
  const note = (object) =>
    latest.set(object.metadata.name, stateOf(object)).get(object.metadata.name);

  /** In protobuf, as Kubernetes' own clients write. JSON would cost the server more than the store. */
  async function write(name: string, turn: number, version = '') {
    const metadata = { 1: name, 6: version, 12: { 1: 'turn', 2: `${turn}` } };
    const object = { 1: metadata, [fieldNumber]: { 1: 'blob', 2: dataOf(name, sizeOf.get(name)) } };
    const envelope = protobufOf({ 1: { 1: 'v1', 2: kind }, 2: object });
    const body = Buffer.concat([Buffer.from('k8s\0'), envelope]);
    const [method, to] = version ? ['PUT', `${path}/${name}`] : ['POST', path];
    return note(await api.ask(method, to, body, metadataOnly()));
  }

  await Promise.all(
    shares.map(async (share) => {
      for (const name of share) await write(name, 0);
    }),
  );

  function update(name: string) {
    const { turn, version } = latest.get(name);
    return write(name, turn + 1, `${version}`);
  }

  /** A request that failed may have been made, or may yet be, and the next then conflicts. */
  async function recover(name: string) {
    await sleep(100);
    await api.ask('GET', `${path}/${name}`, undefined, metadataOnly()).then(note, () => {});
  }

  function startWriters() {
    const acknowledged: State[] = [];
    const failures: Error[] = [];
    let isStopped = false;
    let isAbandoned = false;
    const writers = shares.map(async (share) => {
      // Half of the updates go to a few objects, so that these have long histories.
      for (let n = 0; !isStopped; n++) {
        const name = share[(n >> 1) % (n % 2 ? share.length : Math.min(3, share.length))];
        while (!isAbandoned) {
          const state = await update(name).catch((error) => void failures.push(error));
          if (state && acknowledged.push(state)) break;
          await recover(name);
        }
      }
    });
    onTestFinished(() => {
      isStopped = isAbandoned = true;
    });
    return {
      acknowledged,
      failures,
      /** Waits for this many more updates. */
      async make(count: number) {
        const goal = acknowledged.length + count;
        await until(() => acknowledged.length >= goal, 90_000);
      },
      /** Each writer ends on a success, so `latest` is then what the store must hold. */
      async stop() {
        isStopped = true;
        await Promise.all(writers);
      },
    };
  }

  /** With no `limit` the list is one page. With no `version`, it is of the present. */
  async function* pages({ limit = 0, version = 0 } = {}) {
    let from = version ? `resourceVersion=${version}&resourceVersionMatch=Exact` : '';
    do {
      const page = await api.ask(
        'GET',
        `${path}?limit=${limit}&${from}`,
        undefined,
        metadataOnly('List'),
      );
      const states: State[] = (page.items ?? []).map(stateOf);
      yield { version: Number(page.metadata.resourceVersion), states };
      from = page.metadata.continue && `continue=${page.metadata.continue}`;
    } while (from);
  }

  /** `afterFirstPage` may take its time, while the token for the second page grows old. */
  async function list(options?: Parameters<typeof pages>[0], afterFirstPage = async () => {}) {
    const all = { version: 0, states: [] as State[] };
    for await (const { version, states } of pages(options)) {
      if (all.version === 0) await afterFirstPage();
      all.version ||= version;
      if (version !== all.version) throw new Error(`pages of ${all.version} and of ${version}`);
      all.states.push(...states);
    }
    return all;
  }

  /** Compares the data of one object in every `step`. */
  async function expectIntact(step = 1) {
    for (const name of names.filter((_, n) => n % step === 0)) {
      const { blob } = (await api.ask('GET', `${path}/${name}`))[field];
      expect(dataOf(name, sizeOf.get(name)).equals(Buffer.from(blob, 'base64')), name).toBe(true);
    }
  }

  return {
    path,
    names,
    expectIntact,
    startWriters,
    list,
    latest: () => names.map((it) => latest.get(it)),
  };
}
