/** The data model at its plainest: every revision is a whole copy of the keys. */
import { KvError } from '../../../../machines/state/kv/errors.ts';

const EMPTY = new Uint8Array(0);
const ABSENT = { value: EMPTY, createRevision: 0, modRevision: 0, version: 0, lease: 0 };

function refuse(code) {
  throw new KvError(code, code);
}

function covers({ key, end }, candidate) {
  if (!end) return candidate === key;
  return candidate >= key && (end === '\0' || candidate < end);
}

function order(a, b) {
  if (a instanceof Uint8Array) return Buffer.compare(a, b);
  return a < b ? -1 : Number(a > b);
}

function select(keys, range) {
  return [...keys.values()]
    .filter(({ key }) => covers(range, key))
    .sort((a, b) => order(a.key, b.key));
}

export class Model {
  /** Indexed by revision. */
  states = [undefined, new Map()];
  events = [];
  leases = new Map();
  renewals = 0;
  compactRevision = 0;
  /** From feature level 2, only what clients have compacted makes a compaction fail. */
  requestedCompaction;
  #keys = new Map();
  #changes = [];

  get revision() {
    return this.states.length - (this.#changes.length > 0 ? 0 : 1);
  }

  run(request) {
    try {
      const result = this[request.op](request);
      if (this.#changes.length > 0) this.states.push(this.#keys);
      this.events.push(...this.#changes);
      return result;
    } finally {
      this.#changes = [];
      this.#keys = new Map(this.states.at(-1));
    }
  }

  eventsFrom(range, from) {
    return this.events.filter(({ entry }) => entry.modRevision >= from && covers(range, entry.key));
  }

  put({ key, value = EMPTY, lease = 0, prevKv, ignoreValue, ignoreLease }) {
    if (lease && !this.leases.has(lease)) refuse('lease-not-found');
    const previous = this.#keys.get(key);
    if (!previous && (ignoreValue || ignoreLease)) refuse('key-not-found');
    const revision = this.states.length;
    const entry = {
      key,
      value: ignoreValue ? previous.value : value,
      createRevision: previous?.createRevision ?? revision,
      modRevision: revision,
      version: (previous?.version ?? 0) + 1,
      lease: ignoreLease ? previous.lease : lease,
    };
    this.#keys.set(key, entry);
    this.#changes.push({ type: 'put', entry, ...(previous && { previous }) });
    return { revision, ...(prevKv && previous && { previous }) };
  }

  delete(request) {
    const previous = select(this.#keys, request);
    return { ...this.#remove(previous), ...(request.prevKv && { previous }) };
  }

  #remove(entries) {
    for (const previous of entries) {
      this.#keys.delete(previous.key);
      const entry = { ...ABSENT, key: previous.key, modRevision: this.states.length };
      this.#changes.push({ type: 'delete', entry, previous });
    }
    return { revision: this.revision, deleted: entries.length };
  }

  #stateAt(revision) {
    if (!revision) return this.#keys;
    if (revision < this.compactRevision) refuse('compacted');
    return this.states[revision] ?? refuse('future-revision');
  }

  range(request) {
    const { sortBy = 'key', descending, limit, countOnly, keysOnly } = request;
    const all = select(this.#stateAt(request.revision), request);
    const passing = (countOnly ? [] : all)
      .filter((entry) => entry.modRevision >= (request.minModRevision ?? 0))
      .filter((entry) => entry.modRevision <= (request.maxModRevision || Infinity))
      .filter((entry) => entry.createRevision >= (request.minCreateRevision ?? 0))
      .filter((entry) => entry.createRevision <= (request.maxCreateRevision || Infinity))
      .sort((a, b) => (descending ? -1 : 1) * order(a[sortBy], b[sortBy]));
    const page = passing.slice(0, limit || Infinity);
    return {
      revision: this.revision,
      entries: page.map((entry) => (keysOnly ? { ...entry, value: EMPTY } : entry)),
      more: page.length < passing.length,
      count: request.skipCount ? page.length : all.length,
    };
  }

  #holds = (compare) => {
    const found = select(this.states.at(-1), compare);
    if (found.length === 0 && compare.target === 'value') return false;
    const signs = { '=': [0], '!=': [-1, 1], '<': [-1], '>': [1] }[compare.is];
    return (found.length > 0 ? found : [ABSENT]).every((entry) =>
      signs.includes(order(entry[compare.target], compare.operand)),
    );
  };

  #leaves({ compare, success, failure }) {
    const branch = compare.every(this.#holds) ? success : failure;
    return branch.flatMap((step) => (step.op === 'txn' ? this.#leaves(step) : step));
  }

  txn(request) {
    const leaves = this.#leaves(request);
    for (const { op, key, lease, ignoreValue, ignoreLease } of leaves) {
      if (op !== 'put') continue;
      if ((ignoreValue || ignoreLease) && !this.#keys.has(key)) refuse('key-not-found');
      if (lease && !this.leases.has(lease)) refuse('lease-not-found');
    }
    for (const { revision } of leaves) this.#stateAt(revision);
    return this.#branch(request);
  }

  #branch({ compare, success, failure }) {
    const succeeded = compare.every(this.#holds);
    const results = (succeeded ? success : failure).map((step) =>
      step.op === 'txn' ? this.#branch(step) : this[step.op](step),
    );
    return { revision: this.revision, succeeded, results };
  }

  compact({ revision }) {
    if (revision <= (this.requestedCompaction ?? this.compactRevision)) refuse('compacted');
    if (revision > this.revision) refuse('future-revision');
    if (this.requestedCompaction !== undefined) this.requestedCompaction = revision;
    this.compactRevision = Math.max(this.compactRevision, revision);
    return { revision: this.revision };
  }

  grant({ id, ttlSeconds }) {
    if (this.leases.has(id)) refuse('lease-exists');
    this.leases.set(id, { id, ttlSeconds });
    return this.renew({ id });
  }

  renew({ id }) {
    if (!this.leases.has(id)) return { revision: this.revision };
    const lease = { ...this.leases.get(id), renewal: ++this.renewals };
    this.leases.set(id, lease);
    return { revision: this.revision, lease };
  }

  revoke({ id }) {
    if (!this.leases.delete(id)) refuse('lease-not-found');
    return this.#remove(this.attachedTo(id));
  }

  expire({ id, renewal }) {
    const expired = this.leases.get(id)?.renewal === renewal;
    return { ...(expired ? this.revoke({ id }) : this.#remove([])), expired };
  }

  attachedTo(id) {
    return select(this.#keys, { key: '\0', end: '\0' }).filter(({ lease }) => lease === id);
  }
}
