/**
 * The layer of a user's machine in a simulated cluster. It writes down the one history that the
 * peers execute, and holds each peer and each client's answer to it.
 */
import { userValues } from '../../actors/user-machine/values.ts';
import type { Caller } from '../../machines/state/auth/caller.ts';
import type { AtomicStore, StoreReader } from '../../machines/state/state-machine.ts';
import { readStampedTime } from '../../machines/state/time/stamp.ts';
import { countQueued } from '../../machines/state/user/effects.ts';
import { UserLayer, type UserReply } from '../../machines/state/user/layer.ts';
import { firstTimer } from '../../machines/state/user/timers.ts';
import { compare, type Entry, effectOf, MACHINE_ID, replay } from './model.ts';
import type { Fault, Recorder } from './recorder.ts';

/** How many entries the state holds. It is replicated, so it travels with snapshots. */
const LENGTH = 'm#';

/** A client numbers its requests, and the number passes through the log with them. */
type Numbered = { readonly call?: number };

interface Execution {
  /** The entries that it saw. A command sees itself. */
  readonly length: number;
  readonly reply: string;
}

export class Oracle extends UserLayer {
  fault: Fault | undefined;
  /** Told of the first fault. */
  onFault: ((fault: Fault) => void) | undefined;
  /** As of the latest entry. */
  pending = { effects: 0, timerInMs: Infinity };
  /** The entries since a client's last command. */
  unprompted = 0;
  readonly #recorder: Recorder;
  readonly #checksAnswers: boolean;
  readonly #log: Entry[] = [];
  /** By the length of the log that they saw. */
  readonly #queries = new Map<number, Entry[]>();
  readonly #executions = new Map<number | undefined, Execution[]>();
  #acknowledged = 0;

  constructor(recorder: Recorder, checksAnswers: boolean) {
    super(userValues, { id: MACHINE_ID, machine: recorder.machine });
    this.#recorder = recorder;
    this.#checksAnswers = checksAnswers;
  }

  /** The log, with each query in its place. */
  get history(): Entry[] {
    const queriesAt = (length: number): Entry[] => this.#queries.get(length) ?? [];
    return [...queriesAt(0), ...this.#log.flatMap((entry, at) => [entry, ...queriesAt(at + 1)])];
  }

  override apply(
    request: Parameters<UserLayer['apply']>[0],
    store: AtomicStore,
    caller?: Caller,
  ): ReturnType<UserLayer['apply']> {
    const run = () => super.apply(request, store, caller);
    const isEntry =
      request.op === 'submit' || request.op === 'fireTimers' || request.op === 'reportEffect';
    if (!isEntry) return run();
    const pending = request.op === 'reportEffect' ? effectOf(store, request.id) : undefined;
    const isCurrent = request.op === 'reportEffect' && pending?.serial === request.serial;
    const [reply, behaviour] = this.#recorder.watch(run);
    const place = lengthIn(store);
    store.put(LENGTH, userValues.encode(place + 1, 'the length'));
    const known = this.#log[place];
    if (this.fault) return reply;
    if (known) {
      this.report(behaviour.fault ?? compare(known.behaviour, behaviour));
      return reply;
    }
    const time = readStampedTime(store);
    const effect = isCurrent ? pending?.effect : undefined;
    this.#log.push({ request: structuredClone(request), time, effect, behaviour });
    this.unprompted = request.op === 'submit' ? 0 : this.unprompted + 1;
    const dueMs = firstTimer(store)?.dueMs ?? Infinity;
    this.pending = { effects: countQueued(store), timerInMs: dueMs - (time?.earliestMs ?? 0) };
    if (request.op === 'submit') this.#noteExecution(request as Numbered, place + 1, reply);
    this.report(
      behaviour.fault ?? this.#recorder.checkInvariant(store, this.usage(store).next, behaviour),
    );
    return reply;
  }

  override query(
    request: Parameters<UserLayer['query']>[0],
    store: StoreReader,
  ): ReturnType<UserLayer['query']> {
    if (request.op !== 'read') return super.query(request, store);
    const [reply, behaviour] = this.#recorder.watch(() => super.query(request, store));
    if (this.fault) return reply;
    const length = lengthIn(store);
    if (this.#checksAnswers || behaviour.fault) {
      const entry = { request: structuredClone(request), time: readStampedTime(store), behaviour };
      this.#queries.set(length, [...(this.#queries.get(length) ?? []), entry]);
    }
    this.#noteExecution(request as Numbered, length, reply);
    this.report(behaviour.fault);
    return reply;
  }

  /** Called as a client makes a request. Gives the function that checks the answer. */
  expect(call: number, isCommand: boolean): (reply: UserReply) => void {
    const floor = this.#acknowledged + Number(isCommand);
    return (reply) => {
      const executions = this.#executions.get(call) ?? [];
      const fitting = executions.find((it) => it.length >= floor && it.reply === essenceOf(reply));
      this.#acknowledged = Math.max(this.#acknowledged, fitting?.length ?? 0);
      if (!this.#checksAnswers || (fitting && (!isCommand || executions.length === 1))) return;
      const detail = fitting
        ? 'a command ran twice'
        : 'a client got an answer that the history does not give between its request and the reply';
      this.report({ kind: 'linearizability', detail });
    };
  }

  /** One copy of the machine must do all that the peers did. */
  judge(): void {
    if (!this.fault) this.report(replay(this.#recorder, this.history, true).fault);
  }

  report(fault: Fault | undefined): void {
    if (!fault || this.fault) return;
    this.fault = fault;
    this.onFault?.(fault);
  }

  #noteExecution({ call }: Numbered, length: number, reply: unknown): void {
    const execution = { length, reply: essenceOf(reply as UserReply) };
    this.#executions.set(call, [...(this.#executions.get(call) ?? []), execution]);
  }
}

function lengthIn(store: StoreReader): number {
  const bytes = store.get(LENGTH);
  return bytes ? (userValues.decode(bytes) as number) : 0;
}

/** As text, since bytes may come as a Buffer or not. */
function essenceOf(reply: UserReply): string {
  return reply instanceof Uint8Array
    ? Buffer.from(reply).toString('hex')
    : `${reply.name}: ${reply.message}`;
}
