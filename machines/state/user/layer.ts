/**
 * Runs a user's state machine as a layer of the replica. Its commands and results pass through the
 * log and the sessions as opaque bytes, so nothing in them can upset either.
 *
 * A cluster runs one machine for life: the first that a majority of its voters offer. So one peer
 * with the wrong module stops itself, and cannot stop the others by speaking first. Only
 * `rollout.ts` changes what was agreed, to a later version.
 */
import { MACHINE_KEY } from '../auth/authorize.ts';
import { type Caller, TRUSTED } from '../auth/caller.ts';
import { authenticate } from '../auth/rights.ts';
import { HostLimitError, isOutOfMemory, isStackOverflow, outOfMemory } from '../host-limits.ts';
import type { RangeResult } from '../kv/commands.ts';
import { KvError, unknownOp } from '../kv/errors.ts';
import { kvMachine } from '../kv/machine.ts';
import type { Layer } from '../replica.ts';
import type { AtomicStore, StoreReader } from '../state-machine.ts';
import { failsEverywhere } from './allocation.ts';
import {
  argumentOf,
  BUILT_IN_ERRORS,
  callHandler,
  callMachine,
  describeThrown,
  type Invocation,
  type Thrown,
} from './call.ts';
import {
  DURABLE_FEATURE_LEVEL,
  type FencedSubmit,
  LEADERS_OPS,
  type LeadersCommand,
  type MachineStatus,
  type Offer,
  type Read,
  ROLLOUT_OPS,
  type RolloutCommand,
  type Submit,
  type UserReply,
  type VersionStatus,
} from './commands.ts';
import { deliver } from './delivery.ts';
import { queuedAfter } from './effects.ts';
import { readFailures } from './failures.ts';
import { settleOverflow } from './overflow.ts';
import type { ValueCodec } from './plain.ts';
import { type Retired, type Rollout, readRollout, roll } from './rollout.ts';
import { CountedRows, type Usage } from './rows.ts';
import { asTrial } from './trial.ts';
import type { FailureRecord, Machine, Migration, UnknownMachine } from './types.ts';
import { versionStatus } from './version-status.ts';
import {
  findVersion,
  isAltered,
  type LoadedMachine,
  numberOf,
  stillNeeded,
  type Version,
  versionsOf,
  WrongMachineError,
  wrongMachine,
} from './versions.ts';
import { ignoringWording, withoutWording } from './wording.ts';

export type { LoadedMachine, MachineStatus, Offer, Read, Submit, UserReply };
export { WrongMachineError };

const FORMAT = 1;
export const HEAD = 'mh';

export interface Head extends Usage {
  readonly format: number;
  readonly agreed?: string;
  /** By seat, until one is agreed. */
  readonly offers?: Readonly<Record<number, string>>;
}

export class UserLayer implements Layer {
  readonly prefix = 'm';
  readonly commands = ['submit', 'submitFenced', 'offerMachine', ...LEADERS_OPS, ...ROLLOUT_OPS];
  readonly queries = ['read', 'machine', 'failures'];
  readonly machine = this;
  /** This peer's, the newest first. */
  readonly versions: readonly Version[];
  readonly #codec: ValueCodec;
  readonly #loaded: LoadedMachine | undefined;
  /** A new value is never the same array, so this cannot be stale. */
  #decoded: { readonly bytes: Uint8Array; readonly head: Head } | undefined;
  #inForce: { readonly agreed: string; readonly version: Version } | undefined;
  /** By id. Level 1 stores no digest, so a peer that replays the first offers goes by these. */
  readonly #offeredCodes = new Map<string, string>();

  constructor(codec: ValueCodec, loaded?: LoadedMachine) {
    this.#codec = codec;
    this.#loaded = loaded;
    this.versions = versionsOf(loaded);
  }

  /** This peer's, whether or not it is the cluster's. */
  get loaded(): Machine | undefined {
    return this.#loaded?.machine;
  }

  apply(
    command: Submit | FencedSubmit | Offer | LeadersCommand | RolloutCommand,
    store: AtomicStore,
    caller?: Caller,
  ): UserReply | FailureRecord[] | undefined {
    if (command.op === 'offerMachine') return void this.#offer(command, this.#head(store), store);
    if (command.op === 'submit') return this.#submit(command, store);
    if (store.featureLevel < DURABLE_FEATURE_LEVEL) return unknownOp();
    if (command.op === 'submitFenced') {
      checkFence(command, store);
      return this.#submit(command, store);
    }
    if (caller !== TRUSTED) return unknownOp();
    if (isOfRollout(command)) return void this.#roll(command, store);
    return deliver(command, {
      store,
      codec: this.#codec,
      machine: () => this.#versionInForce(store).machine,
      change: (work) =>
        this.#change(store, (usage) => work(new CountedRows(store, usage, this.#codec))),
      invoke: (invocation) => this.#invoke(store, invocation, argumentOf(invocation, this.#codec)),
    });
  }

  #submit(command: Submit | FencedSubmit, store: AtomicStore): UserReply {
    const version = this.#versionInForce(store);
    const invocation = { handler: 'apply', body: command.body } as const;
    return this.#invoke(store, invocation, this.#inputOf(command), version);
  }

  #roll(command: RolloutCommand, store: AtomicStore): void {
    const { agreed, serial = 0 } = this.#head(store);
    if (agreed === undefined) return;
    roll(command, {
      store,
      codec: this.#codec,
      agreed,
      lastSerial: serial,
      needed: () => this.#needed(store),
      migrate: (id, migration) => this.#migrate(store, id, migration),
      enact: (id) => this.#save({ ...this.#head(store), agreed: id }, store),
    });
  }

  #migrate(store: AtomicStore, id: string, migration: Migration): UserReply {
    const version = this.#versionWith(id, store);
    if (!version.machine.migrate) return this.#codec.encode(undefined, 'the cursor');
    const body = this.#codec.encode(migration, 'the cursor');
    return this.#invoke(store, { handler: 'migrate', body }, this.#codec.decode(body), version);
  }

  /** One step of the migration to a later version, on this peer alone. It leaves the store as it was. */
  tryMigration(store: AtomicStore, id: string, cursor: unknown): UserReply {
    const from = numberOf(this.agreed(store) ?? '');
    try {
      return asTrial(store, () => this.#migrate(store, id, { from, cursor, isTrial: true }));
    } catch (thrown) {
      if (HostLimitError.is(thrown)) return describeThrown(thrown);
      throw thrown;
    }
  }

  #invoke(
    store: AtomicStore,
    invocation: Invocation,
    argument: unknown,
    { machine, code }: Version = this.#versionInForce(store),
  ): UserReply {
    const codec = this.#codec;
    const isStrict = store.featureLevel >= DURABLE_FEATURE_LEVEL;
    const capabilities = isStrict ? { machine } : undefined;
    const rows = machine.lineage ? ignoringWording(store) : store;
    const runHere = (given: unknown): Uint8Array =>
      this.#change(store, (usage) =>
        callHandler(machine, invocation.handler, given, {
          rows,
          codec,
          usage,
          capabilities,
          isStrict,
        }),
      );
    const replyFor = (thrown: unknown): Thrown => {
      // A failure of the store cannot be lost here: the store throws it again at its next use.
      if (HostLimitError.is(thrown)) throw thrown;
      if (isOutOfMemory(thrown)) throw outOfMemory();
      return describeThrown(thrown, capabilities && codec);
    };
    try {
      return runHere(argument);
    } catch (thrown) {
      // The machine may have changed its argument.
      const again = (): Uint8Array => runHere(argumentOf(invocation, codec));
      if (isOutOfMemory(thrown) && failsEverywhere(store, again)) return describeThrown(thrown);
      const rerun = this.#loaded?.rerun;
      if (!rerun || !isStackOverflow(thrown)) return replyFor(thrown);
      try {
        return settleOverflow(thrown, store, (stackMiB) =>
          this.#change(store, (usage) =>
            rerun({ ...invocation, code, stackMiB, usage, isStrict }, rows),
          ),
        );
      } catch (verdict) {
        return replyFor(verdict);
      }
    }
  }

  /** As one step, which also saves the figures that `work` changes. */
  #change<Result>(store: AtomicStore, work: (usage: Usage) => Result): Result {
    return store.atomically(() => {
      const before = this.#head(store);
      const after = { ...before };
      const result = work(after);
      const isSame =
        after.keys === before.keys &&
        after.bytes === before.bytes &&
        after.serial === before.serial &&
        after.cancels === before.cancels &&
        after.next === before.next;
      if (!isSame) this.#save(after, store);
      return result;
    });
  }

  essenceOf(result: unknown): unknown {
    if (result instanceof Uint8Array) {
      return this.#inForce?.version.machine.lineage ? withoutWording(result) : result;
    }
    const name = (result as Partial<Thrown> | undefined)?.name;
    return name !== undefined && BUILT_IN_ERRORS.includes(name) ? name : result;
  }

  query(
    request: Read | { op: 'machine' } | { op: 'failures' },
    store: StoreReader,
    caller?: Caller,
  ): UserReply | MachineStatus | FailureRecord[] {
    if (request.op === 'machine') {
      const versions = this.versionStatus(store, caller);
      return { ...this.status(store), ...(versions && { versions }) };
    }
    if (request.op === 'failures') return readFailures(store, this.#codec);
    const head = this.#head(store);
    const machine = this.#versionInForce(store).machine as UnknownMachine;
    if (!machine.query) throw new KvError('bad-request', 'the machine exports no query');
    const input = this.#inputOf(request);
    const latestMs = Number.isSafeInteger(request.latestMs) ? request.latestMs : undefined;
    const capabilities =
      store.featureLevel >= DURABLE_FEATURE_LEVEL
        ? { machine, position: head.next, latestMs }
        : undefined;
    const settings = { rows: store, codec: this.#codec, capabilities, isStrict: false };
    try {
      return callMachine(settings, (lent) => machine.query(input, lent));
    } catch (thrown) {
      return describeThrown(thrown, this.#codec);
    }
  }

  /** Throws a WrongMachineError if the state is that of another machine than this peer's. */
  status(store: StoreReader): MachineStatus {
    const { agreed, next = 0 } = this.#head(store);
    const status = { agreed, loaded: this.#loaded?.id };
    return store.featureLevel >= DURABLE_FEATURE_LEVEL ? { ...status, position: next } : status;
  }

  usage(store: StoreReader): Readonly<Usage> {
    return this.#head(store);
  }

  /** The id of the version in force. */
  agreed(store: StoreReader): string | undefined {
    return this.#head(store).agreed;
  }

  rollout(store: StoreReader): Rollout {
    return readRollout(store, this.#codec);
  }

  versionStatus(store: StoreReader, caller: Caller): VersionStatus | undefined {
    const agreed = this.agreed(store);
    if (agreed === undefined) return undefined;
    const [rollout, needed] = [this.rollout(store), this.#needed(store)];
    const mayQuote = mayRead(store, caller);
    return versionStatus({ agreed, rollout, needed, own: this.versions, mayQuote });
  }

  /** The version that started the effect with this serial number, and so runs it. */
  makerOf(store: StoreReader, serial: number): Machine | undefined {
    const retired = this.rollout(store).retired.find(({ lastSerial }) => serial <= lastSerial);
    return (retired ? findVersion(this.versions, retired) : this.#versionInForce(store))?.machine;
  }

  /** Throws a WrongMachineError unless this peer has every version that the state needs. */
  requireVersions(store: StoreReader): void {
    this.#head(store);
    for (const needed of this.#needed(store)) {
      const own = findVersion(this.versions, needed);
      if (!own || isAltered(this.versions, own, needed)) throw stillNeeded(this.versions, needed);
    }
  }

  #needed(store: StoreReader): Retired[] {
    const { retired, migration } = this.rollout(store);
    return retired.filter(({ id, lastSerial }, at) => {
      const [pending = Infinity] = queuedAfter(store, retired[at - 1]?.lastSerial ?? 0, 1);
      if (pending <= lastSerial || migration?.from === numberOf(id)) return true;
      const { lineage } = this.#versionInForce(store).machine;
      const settings = { rows: store, codec: this.#codec, isStrict: false };
      return this.#codec.decode(
        callMachine(settings, (lent) => lineage?.needs(numberOf(id), lent)),
      );
    });
  }

  #offer({ machineId, seat, voters, code }: Offer, head: Head, store: AtomicStore): void {
    if (head.agreed !== undefined) return;
    if (code !== undefined) this.#offeredCodes.set(machineId, code);
    const offers = { ...head.offers, [seat]: machineId };
    const backers = voters.filter((voter) => offers[voter] === machineId);
    const outcome = 2 * backers.length > voters.length ? { agreed: machineId } : { offers };
    this.#save({ format: FORMAT, keys: 0, bytes: 0, ...outcome }, store);
    // A peer with another machine stops here, before any command of this one.
    this.#head(store);
  }

  #head(store: StoreReader): Head {
    const bytes = store.get(HEAD);
    if (!bytes) return { format: FORMAT, keys: 0, bytes: 0 };
    if (this.#decoded?.bytes !== bytes) {
      this.#decoded = { bytes, head: this.#codec.decode(bytes) as Head };
    }
    const { head } = this.#decoded;
    if (head.format !== FORMAT) {
      throw new WrongMachineError(
        `The machine's state has format ${head.format}, and this release reads format ${FORMAT}. ` +
          'Run the release that wrote it.',
      );
    }
    if (head.agreed !== undefined && head.agreed !== this.#inForce?.agreed) {
      this.#inForce = { agreed: head.agreed, version: this.#versionWith(head.agreed, store) };
    }
    return head;
  }

  #versionWith(id: string, store: StoreReader): Version {
    const { code } = this.rollout(store);
    const wanted = { id, code: numberOf(id) ? undefined : (code ?? this.#offeredCodes.get(id)) };
    const version = findVersion(this.versions, wanted);
    if (version && !isAltered(this.versions, version, { id, code })) return version;
    throw wrongMachine(this.versions, wanted);
  }

  #save(head: Head, store: AtomicStore): void {
    store.put(HEAD, this.#codec.encode(head, 'the head'));
    this.#decoded = { bytes: store.get(HEAD) as Uint8Array, head };
  }

  #versionInForce(store: StoreReader): Version {
    if (this.#head(store).agreed !== undefined && this.#inForce) return this.#inForce.version;
    throw new KvError('no-machine', 'the cluster has no state machine: start its peers with one');
  }

  #inputOf({ body }: Pick<Submit, 'body'>): unknown {
    try {
      if (body instanceof Uint8Array) return this.#codec.decode(body);
    } catch {
      // Refused below, like a body that is not bytes.
    }
    throw new KvError('bad-request', 'the body must be a byte string that holds plain CBOR');
  }
}

function isOfRollout(command: { readonly op: string }): command is RolloutCommand {
  return (ROLLOUT_OPS as readonly string[]).includes(command.op);
}

function mayRead(store: StoreReader, caller: Caller): boolean {
  try {
    return authenticate(store, caller)?.may('read', { key: MACHINE_KEY }) ?? true;
  } catch (error) {
    if (error instanceof KvError) return false;
    throw error;
  }
}

function checkFence({ key, token }: FencedSubmit, store: StoreReader): void {
  const { entries } = kvMachine.query({ op: 'range', key, keysOnly: true }, store) as RangeResult;
  if (entries[0] && entries[0].createRevision === token) return;
  throw new KvError('fenced', 'the lock that fences this command is no longer held');
}
