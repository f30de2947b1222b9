/** The key-value store as the linearizability checker sees it: one register for each key. */

import { describeData } from '../../trace/summary.ts';
import type { Model, Operation } from './linearizability.ts';

/** Null stands for an absent key. */
export type Register = string | null;

export type RegisterInput = { readonly key: string } & (
  | { readonly op: 'get' }
  | { readonly op: 'put'; readonly value: string }
  | { readonly op: 'delete' }
  | { readonly op: 'cas'; readonly expected: Register; readonly value: string }
);

/** A get gives the value, a put null, a delete whether the key existed, a cas whether it swapped. */
export type RegisterOutput = Register | boolean;
export type RegisterOperation = Operation<RegisterInput, RegisterOutput>;

export const registerModel: Model<Register, RegisterInput, RegisterOutput> = {
  initial: null,
  keyOf: ({ key }) => key,
  apply(state, input) {
    switch (input.op) {
      case 'get':
        return [state, state];
      case 'put':
        return [input.value, null];
      case 'delete':
        return [null, state !== null];
      case 'cas':
        return state === input.expected ? [input.value, true] : [state, false];
    }
  },
  describeInput(input) {
    const expected = 'expected' in input ? [input.expected] : [];
    const value = 'value' in input ? [input.value] : [];
    return [input.op, input.key, ...expected, ...value].map((word) => describeData(word)).join(' ');
  },
  shortcuts: {
    isReadOnly: ({ op }, output) => op === 'get' || output === false,
    needs(input, output) {
      if (input.op === 'get') return [output as Register];
      if (input.op === 'cas') return output ? [input.expected] : undefined;
      return input.op === 'delete' && !output ? [null] : undefined;
    },
    writes: (input) => (input.op === 'get' ? [] : ['value' in input ? input.value : null]),
    // Values that nobody reads or expects are all as good as one.
    blur(calls) {
      const noticed = new Set<unknown>();
      for (const { input, result } of calls) {
        noticed.add(input.op === 'cas' ? input.expected : result?.output);
      }
      let unnoticed: string | undefined;
      return (input) => {
        if (!('value' in input) || noticed.has(input.value)) return input;
        unnoticed ??= input.value;
        return { ...input, value: unnoticed };
      };
    },
  },
};
