/**
 * Runs a user's state machine as a layer of the replica. Its commands and results pass through the
 * log and the sessions as opaque bytes, so nothing in them can upset either.
 *
 * A cluster runs one machine for life: the first that a majority of its voters offer. So one peer
 * with the wrong module stops itself, and cannot stop the others by speaking first.
 */
import { InvariantError } from '../../invariant.ts';
import { type Caller, TRUSTED } from '../auth/caller.ts';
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
  type Submit,
  type UserReply,
} from './commands.ts';
import { deliver } from './delivery.ts';
import { readFailures } from './failures.ts';
import { type Rerun, settleOverflow } from './overflow.ts';
import type { ValueCodec } from './plain.ts';
import { CountedRows, type Usage } from './rows.ts';
import type { FailureRecord, Machine, UnknownMachine } from './types.ts';

export type { MachineStatus, Offer, Read, Submit, UserReply };

const FORMAT = 1;
const HEAD = 'mh';

export interface LoadedMachine {
  readonly id: string;
  readonly machine: Machine;
  /** Without it an overflow is an error like any other, which suits only peers in one thread. */
  readonly rerun?: Rerun;
}

interface Head extends Usage {
  readonly format: number;
  readonly agreed?: string;
  /** By seat, until one is agreed. */
  readonly offers?: Readonly<Record<number, string>>;
}

/** This peer cannot run what the others do. */
export class WrongMachineError extends InvariantError {}

export class UserLayer implements Layer {
  readonly prefix = 'm';
  readonly commands = ['submit', 'submitFenced', 'offerMachine', ...LEADERS_OPS];
  readonly queries = ['read', 'machine', 'failures'];
  readonly machine = this;
  readonly #codec: ValueCodec;
  readonly #loaded: LoadedMachine | undefined;
  /** A new value is never the same array, so this cannot be stale. */
  #decoded: { readonly bytes: Uint8Array; readonly head: Head } | undefined;

  constructor(codec: ValueCodec, loaded?: LoadedMachine) {
    this.#codec = codec;
    this.#loaded = loaded;
  }

  /** This peer's, whether or not it is the cluster's. */
  get loaded(): Machine | undefined {
    return this.#loaded?.machine;
  }

  apply(
    command: Submit | FencedSubmit | Offer | LeadersCommand,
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
    return deliver(command, {
      store,
      codec: this.#codec,
      machine: () => this.#agreedMachine(this.#head(store)),
      change: (work) =>
        this.#change(store, (usage) => work(new CountedRows(store, usage, this.#codec))),
      invoke: (invocation) => this.#invoke(store, invocation, argumentOf(invocation, this.#codec)),
    });
  }

  #submit(command: Submit | FencedSubmit, store: AtomicStore): UserReply {
    this.#agreedMachine(this.#head(store));
    return this.#invoke(store, { handler: 'apply', body: command.body }, this.#inputOf(command));
  }

  #invoke(store: AtomicStore, invocation: Invocation, argument: unknown): UserReply {
    const machine = this.#agreedMachine(this.#head(store));
    const codec = this.#codec;
    const isStrict = store.featureLevel >= DURABLE_FEATURE_LEVEL;
    const means = isStrict ? { machine } : undefined;
    const runHere = (given: unknown): Uint8Array =>
      this.#change(store, (usage) =>
        callHandler(machine, invocation.handler, given, {
          rows: store,
          codec,
          usage,
          means,
          isStrict,
        }),
      );
    const replyFor = (thrown: unknown): Thrown => {
      // A failure of the store cannot be lost here: the store throws it again at its next use.
      if (HostLimitError.is(thrown)) throw thrown;
      if (isOutOfMemory(thrown)) throw outOfMemory();
      return describeThrown(thrown, means && codec);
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
            rerun({ ...invocation, stackMiB, usage, isStrict }, store),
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
        after.next === before.next;
      if (!isSame) this.#save(after, store);
      return result;
    });
  }

  essenceOf(result: unknown): unknown {
    const name = (result as Partial<Thrown> | undefined)?.name;
    return name !== undefined && BUILT_IN_ERRORS.includes(name) ? name : result;
  }

  query(
    request: Read | { op: 'machine' } | { op: 'failures' },
    store: StoreReader,
  ): UserReply | MachineStatus | FailureRecord[] {
    if (request.op === 'machine') return this.status(store);
    if (request.op === 'failures') return readFailures(store, this.#codec);
    const head = this.#head(store);
    const machine = this.#agreedMachine(head);
    if (!machine.query) throw new KvError('bad-request', 'the machine exports no query');
    const input = this.#inputOf(request);
    const latestMs = Number.isSafeInteger(request.latestMs) ? request.latestMs : undefined;
    const means =
      store.featureLevel >= DURABLE_FEATURE_LEVEL
        ? { machine, position: head.next, latestMs }
        : undefined;
    const terms = { rows: store, codec: this.#codec, means, isStrict: false };
    try {
      return callMachine(terms, (lent) => machine.query(input, lent));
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

  #offer({ machineId, seat, voters }: Offer, head: Head, store: AtomicStore): void {
    if (head.agreed !== undefined) return;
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
    if (head.agreed === undefined || head.agreed === this.#loaded?.id) return head;
    const agreed = JSON.stringify(head.agreed);
    const remedy = this.#loaded
      ? `has ${JSON.stringify(this.#loaded.id)}. Give --machine the cluster's module. If this is a ` +
        `new version that treats old commands alike, add to it: export const machineId = ${agreed};`
      : 'has none. Give --machine its module.';
    throw new WrongMachineError(`The cluster runs the machine ${agreed}, and this peer ${remedy}`);
  }

  #save(head: Head, store: AtomicStore): void {
    store.put(HEAD, this.#codec.encode(head, 'the head'));
    this.#decoded = { bytes: store.get(HEAD) as Uint8Array, head };
  }

  #agreedMachine({ agreed }: Head): UnknownMachine {
    if (agreed !== undefined && this.#loaded) return this.#loaded.machine as UnknownMachine;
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

function checkFence({ key, token }: FencedSubmit, store: StoreReader): void {
  const { entries } = kvMachine.query({ op: 'range', key, keysOnly: true }, store) as RangeResult;
  if (entries[0] && entries[0].createRevision === token) return;
  throw new KvError('fenced', 'the lock that fences this command is no longer held');
}
