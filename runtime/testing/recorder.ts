/** Wraps a user's machine, to note what each call of it does and whatever is wrong with that. */
import { inspect } from 'node:util';
import { userValues } from '../../actors/user-machine/values.ts';
import { readStampedTime } from '../../machines/state/time/stamp.ts';
import { describeThrown } from '../../machines/state/user/call.ts';
import type { RowReader } from '../../machines/state/user/rows.ts';
import { UserStore } from '../../machines/state/user/store.ts';
import { HANDLERS, type Machine } from '../../machines/state/user/types.ts';
import { type AmbientRead, notingReads } from './ambient.ts';
import { isMistake, notingIntent, notingMisuse } from './mistakes.ts';
import type { FailureKind, SimulationOptions } from './types.ts';

export interface Fault {
  readonly kind: FailureKind;
  readonly detail: string;
  /** A shorter history shows the same fault if it has the same kind and cause. */
  readonly cause?: string;
}

/** What the machine did for one entry of a history. It may be called several times, or never. */
export interface Behaviour {
  readonly calls: { readonly given: string; readonly outcome: string }[];
  /** Every change and result in full, to compare. */
  record: string;
  fault?: Fault;
}

export type Rules = Pick<SimulationOptions, 'invariant' | 'isRejection' | 'allowAmbient'>;

const READS = ['get', 'has', 'keys', 'entries', 'count', 'now', 'position'];
const IN_FULL = { depth: null, maxArrayLength: null, maxStringLength: null, breakLength: Infinity };
const MAX_SHOWN_LENGTH = 400;

export function show(value: unknown): string {
  const layout = { depth: 6, breakLength: Infinity, compact: true, maxStringLength: 200 };
  const text = inspect(value, layout);
  return text.length > MAX_SHOWN_LENGTH ? `${text.slice(0, MAX_SHOWN_LENGTH)}...` : text;
}

/** For the invariant, and to show the state. */
export function viewOf(rows: RowReader, machine: Machine, position = 0): UserStore {
  const capabilities = readStampedTime(rows) && { machine, position };
  return new UserStore({ rows, codec: userValues, capabilities, isOver: false, overflows: 0 });
}

export class Recorder {
  readonly machine: Machine;
  readonly #rules: Rules;
  #behaviour: Behaviour = { calls: [], record: '' };

  constructor(machine: Machine, rules: Rules) {
    this.#rules = rules;
    const wrapped = [...HANDLERS, 'query' as const].flatMap((name) => {
      const handle = machine[name] as ((given: unknown, store: object) => unknown) | undefined;
      if (!handle) return [];
      return [[name, (given: unknown, store: object) => this.#call(name, handle, given, store)]];
    });
    this.machine = { ...machine, ...Object.fromEntries(wrapped) };
  }

  watch<Reply>(work: () => Reply): [Reply, Behaviour] {
    const behaviour: Behaviour = { calls: [], record: '' };
    this.#behaviour = behaviour;
    return [work(), behaviour];
  }

  checkInvariant(
    rows: RowReader,
    position: number | undefined,
    { calls }: Behaviour,
  ): Fault | undefined {
    const { invariant } = this.#rules;
    const last = calls.at(-1);
    if (!invariant || !last) return undefined;
    const breach = (cause: string, more = ''): Fault => ({
      kind: 'invariant',
      detail: `after ${last.given.replace(/^apply /, '')}, it ${cause}${more}`,
      cause,
    });
    try {
      const verdict = invariant(viewOf(rows, this.machine, position));
      if (!(verdict instanceof Promise))
        return verdict === false ? breach('returned false') : undefined;
      verdict.catch(() => {});
      return breach('returned a promise: it must be synchronous');
    } catch (error) {
      return breach('threw', ` ${showThrown(error)}`);
    }
  }

  #call(
    name: string,
    handle: (given: unknown, store: object) => unknown,
    argument: unknown,
    store: object,
  ): unknown {
    const behaviour = this.#behaviour;
    const given = `${name} ${show(argument)}`;
    const hasResult = name === 'apply' || name === 'query';
    const reads: AmbientRead[] = [];
    let outcome = '';
    try {
      const lent = this.#recording(store);
      const result = notingIntent(() => notingReads(reads, () => handle(argument, lent)));
      notingMisuse(() => {
        if (result instanceof Promise) {
          result.catch(() => {});
          throw new TypeError('the machine returned a promise: it must be synchronous');
        }
        if (hasResult)
          behaviour.record += Buffer.from(userValues.encode(result, 'the result')).toString('hex');
      });
      if (hasResult && result !== undefined) outcome = `gives ${show(result)}`;
      return result;
    } catch (thrown) {
      const { name: kind, message, fields } = describeThrown(thrown, userValues);
      outcome = `throws ${kind}: ${message}`;
      behaviour.record += outcome + inspect(fields, IN_FULL);
      if (!(this.#rules.isRejection?.(thrown) ?? !isMistake(thrown))) {
        const advice = 'If it is meant to, say so with isRejection.';
        const detail = `${given} threw ${showThrown(thrown)}\n${advice}`;
        behaviour.fault ??= { kind: 'error', detail, cause: outcome };
      }
      throw thrown;
    } finally {
      behaviour.calls.push({ given, outcome });
      const [read] = this.#rules.allowAmbient ? [] : reads;
      if (read) {
        const detail =
          `${given} called ${read.source}, which differs between peers, ${read.place}\n` +
          'Take the time from store.now(), and anything random from the command.';
        behaviour.fault ??= { kind: 'determinism', detail, cause: read.source };
      }
    }
  }

  #recording(store: object): object {
    const behaviour = this.#behaviour;
    const get = (_: object, method: string): unknown => {
      const real = Reflect.get(store, method);
      if (typeof real !== 'function' || method in Object.prototype) return real;
      return (...args: unknown[]) => {
        const result = notingMisuse(() => Reflect.apply(real, store, args));
        if (!READS.includes(method)) behaviour.record += method + inspect(args, IN_FULL);
        return result;
      };
    };
    return new Proxy(store, { get });
  }
}

/** With the first place in the stack that is not the store's. */
function showThrown(thrown: unknown): string {
  if (!(thrown instanceof Error)) return show(thrown);
  const frames = thrown.stack?.split('\n').filter((line) => /^\s+at .*:\d+/.test(line)) ?? [];
  const ours =
    /node:|[\\/](machines[\\/]state|user-machine|runtime[\\/]testing)[\\/][\w/\\-]+\.[jt]s:/;
  const place = frames.find((frame) => !ours.test(frame));
  return `${thrown.name}: ${thrown.message}${place ? `\n${place}` : ''}`;
}
