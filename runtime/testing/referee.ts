/** Watches each execution of a user's command in a simulated cluster, so that it can name the culprit. */
import { inspect } from 'node:util';
import type { StateStore } from '../../actors/storage/state/state-store.ts';
import { userValues } from '../../actors/user-machine/values.ts';
import type { SessionEnvelope } from '../../machines/state/sessions/sessions.ts';
import type { StateMachine, StoreReader } from '../../machines/state/state-machine.ts';
import type { Submit } from '../../machines/state/user/layer.ts';
import { UserStore } from '../../machines/state/user/store.ts';
import type { Cluster } from '../simulator/cluster.ts';
import type { SimulationOptions } from './types.ts';

export function show(value: unknown): string {
  return inspect(value, { depth: 6, breakLength: Infinity, maxStringLength: 200 });
}

export class Referee {
  cluster: Cluster | undefined;
  readonly #invariant: SimulationOptions['invariant'];
  /** The digest that each envelope left, by its name and the digest that it found. */
  readonly #outcomes = new Map<string, number>();

  constructor(invariant: SimulationOptions['invariant']) {
    this.#invariant = invariant;
  }

  /** A session stores each reply, so the digest covers results and errors as well as changes. */
  compare(replica: StateMachine): StateMachine {
    const apply = (envelope: SessionEnvelope, store: StateStore): unknown => {
      if (envelope.op !== 'envelope') return replica.apply(envelope, store);
      const start = `${envelope.session} ${envelope.sequence} ${store.digest}`;
      const result = replica.apply(envelope, store);
      const command = (): string => show(userValues.decode((envelope.commands[0] as Submit).body));
      if ((this.#outcomes.get(start) ?? store.digest) !== store.digest) {
        const detail = `from one state, ${command()} gave different changes or results on two runs`;
        this.cluster?.violate('determinism', detail);
      }
      this.#outcomes.set(start, store.digest);
      const breach = this.#breach(store);
      if (breach) this.cluster?.violate('invariant', `after ${command()}, ${breach}`);
      return result;
    };
    return { apply, query: replica.query };
  }

  #breach(rows: StoreReader): string | undefined {
    try {
      const verdict = this.#invariant?.(
        new UserStore({ rows, codec: userValues, isOver: false, overflows: 0 }),
      );
      if (!(verdict instanceof Promise)) return verdict === false ? 'it returned false' : undefined;
      verdict.catch(() => {});
      return 'it returned a promise: it must be synchronous';
    } catch (error) {
      return `it threw ${error instanceof Error ? error.stack : show(error)}`;
    }
  }
}
