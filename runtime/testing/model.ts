/** One copy of a user's machine on a plain map, as the model that the cluster's answers must fit. */

import { userValues } from '../../actors/user-machine/values.ts';
import { LATEST_FEATURE_LEVEL } from '../../machines/feature-level.ts';
import type { AtomicStore } from '../../machines/state/state-machine.ts';
import {
  type Read,
  type Submit,
  UserLayer,
  type UserReply,
} from '../../machines/state/user/layer.ts';
import type { Machine } from '../../machines/state/user/types.ts';
import type { Model } from '../simulator/checkers/linearizability.ts';
import { show } from './referee.ts';

type Rows = ReadonlyMap<string, Uint8Array>;
export type Input = Submit | Read;

/** Compared as text, since bytes may come as a Buffer or not. */
export function outputOf(reply: UserReply): string {
  return reply instanceof Uint8Array ? hex(reply) : `threw ${reply.name}: ${reply.message}`;
}

export function modelOf(machine: Machine): Model<Rows, Input, string> {
  const layer = new UserLayer(userValues, { id: 'model', machine });
  const first = new MapStore(new Map());
  layer.apply({ op: 'offerMachine', machineId: 'model', seat: 0, voters: [0] }, first.asStore());
  return {
    initial: first.rows,
    apply(rows, input) {
      const copy = new MapStore(rows);
      const store = copy.asStore();
      const reply = input.op === 'submit' ? layer.apply(input, store) : layer.query(input, store);
      return [copy.rows, outputOf(reply as UserReply)];
    },
    fingerprint: (rows) =>
      JSON.stringify([...rows.keys()].sort().map((key) => [key, hex(rows.get(key) as Uint8Array)])),
    describeInput: ({ op, body }) => `${op} ${show(userValues.decode(body))}`,
    describeOutput: (output) =>
      output.startsWith('threw') ? output : show(userValues.decode(Buffer.from(output, 'hex'))),
  };
}

function hex(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString('hex');
}

class MapStore {
  rows: Map<string, Uint8Array>;

  constructor(rows: Rows) {
    this.rows = new Map(rows);
  }

  /** A user's layer needs no more than this. */
  asStore(): AtomicStore {
    const keys = (from: string, to?: string): string[] =>
      [...this.rows.keys()].filter((key) => key >= from && (to === undefined || key < to)).sort();
    const store: Omit<AtomicStore, 'journal' | 'bytes' | 'putAs'> = {
      featureLevel: LATEST_FEATURE_LEVEL,
      get: (key) => this.rows.get(key),
      put: (key, value) => void this.rows.set(key, value),
      delete: (key) => void this.rows.delete(key),
      keys: (from, to, order) =>
        order === 'descending' ? keys(from, to).reverse() : keys(from, to),
      count: (from, to) => keys(from, to).length,
      atomically: (work) => {
        const before = new Map(this.rows);
        try {
          return work();
        } catch (error) {
          this.rows = before;
          throw error;
        }
      },
    };
    return store as AtomicStore;
  }
}
