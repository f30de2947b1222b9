/** The types that follow from the table of settings. */
import { OperatorError } from '../../actors/host/operator-error.ts';
import type { Key, TABLE } from './table.ts';

type Values = { readonly [K in Key]: ReturnType<(typeof TABLE)[K]['kind']['parse']> };
type KeyWithDefault = {
  [K in Key]: (typeof TABLE)[K] extends { default: string } ? K : never;
}[Key];

export type Options = Partial<Values>;

type OptionOf<Name> = Name extends `${infer First}-${infer Rest}`
  ? `${First}${Capitalize<OptionOf<Rest>>}`
  : Name;

type Written<Name, Value> = Value extends number | readonly string[]
  ? Readonly<Value> | string
  : Name extends `${string}-urls`
    ? string | readonly string[]
    : Name extends `${string}-${'dir' | 'file'}` | 'machine' | 'cacert' | 'cert' | 'key'
      ? string | URL
      : Name extends 'inspect' | 'auto-compaction-retention'
        ? string | number
        : Value;

/** What a program may write: each setting under any of its names, and in any of its forms. */
export type WrittenOptions = {
  readonly [K in Key as K | NameOf<K> | OptionOf<NameOf<K>>]?: Written<NameOf<K>, Values[K]>;
};
type NameOf<K extends Key> = (typeof TABLE)[K]['name'];

/**
 * Plain data, since it crosses to the workers. Addresses are HOST:PORT and paths are absolute.
 * `id` and `peers` are absent only for a peer that joins. `listenPeer` and `listenClient` may be
 * lists, with commas.
 */
export type Settings = Options &
  Pick<
    Values,
    KeyWithDefault | 'advertisePeer' | 'listenPeer' | 'listenClient' | 'advertiseClient'
  >;

/** A setting that is wrong in itself, as against one that the machine cannot honour. */
export class SettingsError extends OperatorError {}

/** One place that settings come from. */
export interface Source {
  readonly values: Readonly<Partial<Record<Key, unknown>>>;
  /** What the setting is called there, for messages. */
  label(key: Key): string;
}

/** Each is checked by itself, and only the table's defaults are filled in. */
export type Given = Options & Pick<Values, KeyWithDefault>;
