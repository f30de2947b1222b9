/** Turns the table of messages into types for the compiler and layouts for the two formats. */
import {
  HIGHEST_LIMITS,
  MAX_NESTING,
  maxTotalOperations,
} from '../../../machines/state/kv/limits.ts';
import { malformed, refusal } from './errors.ts';
import { ENUMS, MESSAGES } from './messages.ts';

interface Scalars {
  bool: boolean;
  uint32: number;
  /** 64 bits on the wire. One beyond the safe integers becomes the nearest of them. */
  int: number;
  /** All 64 bits, with a sign and without: a number if that is safe, and otherwise a bigint. */
  id: number | bigint;
  uid: number | bigint;
  string: string;
  bytes: Uint8Array;
  /** Bytes as a binary string, which is how the store takes keys. */
  key: string;
}

type Messages = typeof MESSAGES;
export type MessageName = keyof Messages;
export type Enum<Name extends keyof typeof ENUMS> = (typeof ENUMS)[Name][number];

type CamelCase<Name> = Name extends `${infer Head}_${infer Tail}`
  ? `${Head}${Capitalize<CamelCase<Tail>>}`
  : Name & string;

type ValueOf<Type> = Type extends `${infer Item}[]`
  ? readonly ValueOf<Item>[]
  : Type extends keyof Scalars
    ? Scalars[Type]
    : Type extends keyof typeof ENUMS
      ? Enum<Type>
      : Type extends MessageName
        ? Message<Type>
        : never;

/** An absent field means the same as its zero, or as the first name of its enum. */
export type Message<Name extends MessageName> = {
  readonly [Key in keyof Messages[Name] as CamelCase<Key>]?: Messages[Name][Key] extends `${number} ${infer Type}`
    ? ValueOf<Type>
    : never;
};

export type Fields = Record<string, unknown>;

export interface Field {
  readonly number: number;
  readonly jsonName: string;
  readonly name: string;
  readonly kind: keyof Scalars | 'enum' | 'message';
  readonly isList: boolean;
  /** Empty unless it is an enum. */
  readonly choices: readonly string[];
  /** Empty unless it is a message. */
  readonly layout: Layout;
}

export type Layout = readonly Field[];

const LAYOUTS = new Map<string, Field[]>();

export function layoutOf(name: MessageName): Layout {
  const known = LAYOUTS.get(name);
  if (known) return known;
  // It is listed before it is filled, since a transaction contains itself.
  const layout: Field[] = [];
  LAYOUTS.set(name, layout);
  for (const [jsonName, text] of Object.entries(MESSAGES[name])) {
    layout.push(fieldOf(jsonName, text));
  }
  return layout;
}

function fieldOf(jsonName: string, text: string): Field {
  const [number, type = ''] = text.replace('[]', '').split(' ');
  const kind = type in ENUMS ? 'enum' : type in MESSAGES ? 'message' : (type as keyof Scalars);
  return {
    number: Number(number),
    jsonName,
    name: jsonName.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase()),
    kind,
    isList: text.endsWith('[]'),
    choices: kind === 'enum' ? ENUMS[type as keyof typeof ENUMS] : [],
    layout: kind === 'message' ? layoutOf(type as MessageName) : [],
  };
}

/** Each level of a transaction is two messages deep. The store makes the exact check. */
const MAX_DEPTH = 2 * (MAX_NESTING + 1);
/** An empty item takes two bytes on the wire, and many more once it is decoded. */
const MAX_LIST_ITEMS = 2 * maxTotalOperations(HIGHEST_LIMITS);

/** Stops the decoding of a request that no transaction within the store's limits could be. */
export class Tally {
  #items = 0;

  countItem(): void {
    if (++this.#items > MAX_LIST_ITEMS) throw refusal('too-many-operations');
  }

  checkDepth(depth: number): void {
    if (depth > MAX_DEPTH) throw refusal('too-many-operations');
  }
}

export function choiceOf({ jsonName, choices }: Field, index: number): string {
  const choice = choices[index];
  if (choice === undefined) throw malformed(`${jsonName} must be one of ${choices.join(', ')}`);
  return choice;
}

export function integerOf({ kind }: Field, value: bigint): number | bigint {
  const rounded = Number(value);
  if (Number.isSafeInteger(rounded)) return rounded;
  return kind === 'int' ? Math.sign(rounded) * Number.MAX_SAFE_INTEGER : value;
}

/** Neither format sends a zero, unless it is an item of a list. */
export function isZero({ kind, isList, choices }: Field, value: unknown): boolean {
  if (!value) return true;
  if (isList || kind === 'bytes') return (value as ArrayLike<unknown>).length === 0;
  return kind === 'enum' && value === choices[0];
}
