/**
 * Runs a user's state machine as a layer of the replica. Its commands and results pass through the
 * log and the sessions as opaque bytes, so nothing in them can upset either.
 *
 * A cluster runs one machine for life: the first that a majority of its voters offer. So one peer
 * with the wrong module stops itself, and cannot stop the others by speaking first.
 */
import { InvariantError } from '../../invariant.ts';
import { HostLimitError, isOutOfMemory, isStackOverflow, outOfMemory } from '../host-limits.ts';
import { KvError } from '../kv/errors.ts';
import type { Layer } from '../replica.ts';
import type { AtomicStore, StoreReader } from '../state-machine.ts';
import { failsEverywhere } from './allocation.ts';
import { BUILT_IN_ERRORS, callMachine, describeThrown, type Thrown } from './call.ts';
import { type Rerun, settleOverflow } from './overflow.ts';
import type { ValueCodec } from './plain.ts';
import type { Usage } from './store.ts';
import type { Machine, UnknownMachine } from './types.ts';

const FORMAT = 1;
const HEAD = 'mh';

export interface Submit {
  readonly op: 'submit';
  readonly body: Uint8Array;
}

export interface Read {
  readonly op: 'read';
  readonly body: Uint8Array;
}

/** Only peers send it. `seat` and `voters` are seats. */
export interface Offer {
  readonly op: 'offerMachine';
  readonly machineId: string;
  readonly seat: number;
  readonly voters: readonly number[];
}

/** The answer to `{ op: 'machine' }`: the ids of the cluster's machine and of this peer's. */
export interface MachineStatus {
  readonly agreed: string | undefined;
  readonly loaded: string | undefined;
}

/** The encoded result, or what the machine threw. */
export type UserReply = Uint8Array | Thrown;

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
  readonly commands = ['submit', 'offerMachine'];
  readonly queries = ['read', 'machine'];
  readonly machine = this;
  readonly #codec: ValueCodec;
  readonly #loaded: LoadedMachine | undefined;

  constructor(codec: ValueCodec, loaded?: LoadedMachine) {
    this.#codec = codec;
    this.#loaded = loaded;
  }

  apply(command: Submit | Offer, store: AtomicStore): UserReply | undefined {
    const head = this.#head(store);
    if (command.op === 'offerMachine') return void this.#offer(command, head, store);
    const machine = this.#agreedMachine(head);
    const input = this.#inputOf(command);
    const isStrict = store.featureLevel >= 2;
    const run = (call: (usage: Usage) => Uint8Array): Uint8Array =>
      store.atomically(() => {
        const usage = { keys: head.keys, bytes: head.bytes };
        const result = call(usage);
        if (usage.keys !== head.keys || usage.bytes !== head.bytes) {
          this.#save({ ...head, ...usage }, store);
        }
        return result;
      });
    const runHere = (given: unknown): Uint8Array =>
      run((usage) =>
        callMachine({ rows: store, codec: this.#codec, usage, isStrict }, (lent) =>
          machine.apply(given, lent),
        ),
      );
    try {
      return runHere(input);
    } catch (thrown) {
      // The machine may have changed its input.
      if (isOutOfMemory(thrown) && failsEverywhere(store, () => runHere(this.#inputOf(command)))) {
        return describeThrown(thrown);
      }
      const rerun = this.#loaded?.rerun;
      if (!rerun || !isStackOverflow(thrown)) return replyFor(thrown);
      try {
        return settleOverflow(thrown, store, (stackMiB) =>
          run((usage) => rerun({ stackMiB, body: command.body, usage, isStrict }, store)),
        );
      } catch (verdict) {
        return replyFor(verdict);
      }
    }
  }

  essenceOf(result: unknown): unknown {
    const name = (result as Partial<Thrown> | undefined)?.name;
    return name !== undefined && BUILT_IN_ERRORS.includes(name) ? name : result;
  }

  query(request: Read | { op: 'machine' }, store: StoreReader): UserReply | MachineStatus {
    if (request.op === 'machine') return this.status(store);
    const machine = this.#agreedMachine(this.#head(store));
    if (!machine.query) throw new KvError('bad-request', 'the machine exports no query');
    const input = this.#inputOf(request);
    const terms = { rows: store, codec: this.#codec, isStrict: false };
    try {
      return callMachine(terms, (lent) => machine.query(input, lent));
    } catch (thrown) {
      return describeThrown(thrown);
    }
  }

  /** Throws a WrongMachineError if the state is that of another machine than this peer's. */
  status(store: StoreReader): MachineStatus {
    return { agreed: this.#head(store).agreed, loaded: this.#loaded?.id };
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
    const head = this.#codec.decode(bytes) as Head;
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
  }

  #agreedMachine({ agreed }: Head): UnknownMachine {
    if (agreed !== undefined && this.#loaded) return this.#loaded.machine as UnknownMachine;
    throw new KvError('no-machine', 'the cluster has no state machine: start its peers with one');
  }

  #inputOf({ body }: Submit | Read): unknown {
    try {
      if (body instanceof Uint8Array) return this.#codec.decode(body);
    } catch {
      // Refused below, like a body that is not bytes.
    }
    throw new KvError('bad-request', 'the body must be a byte string that holds plain CBOR');
  }
}

/** A failure of the store cannot be lost here: the store throws it again at its next use. */
function replyFor(thrown: unknown): Thrown {
  if (HostLimitError.is(thrown)) throw thrown;
  if (isOutOfMemory(thrown)) throw outOfMemory();
  return describeThrown(thrown);
}
