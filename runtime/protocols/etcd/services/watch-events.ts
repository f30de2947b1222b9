/** Events as a watch asked for them. A page that watchers share is encoded once for each such form. */
import type { KvEvent } from '../../../../machines/state/kv/commands.ts';
import { split } from '../../native/watches.ts';
import type { Call } from '../calls/call.ts';
import type { Pages } from '../calls/exchange.ts';
import type { Message } from '../schema.ts';

/** By a page's events and then by form. An entry goes when the hub lets go of the page. */
const ENCODED = new WeakMap<readonly KvEvent[], Map<string, readonly Pages[]>>();

export class EventEncoder {
  readonly #call: Call<Message<'WatchResponse'>>;
  readonly #wants: Readonly<Record<KvEvent['type'], boolean>>;
  readonly #withPrevious: boolean;
  readonly #takesFragments: boolean;
  readonly #form: string;

  constructor(
    call: Call<Message<'WatchResponse'>>,
    { filters = [], prevKv = false, fragment = false }: Message<'WatchCreateRequest'>,
  ) {
    this.#call = call;
    this.#wants = { put: !filters.includes('NOPUT'), delete: !filters.includes('NODELETE') };
    this.#withPrevious = prevKv;
    this.#takesFragments = fragment;
    this.#form = [call.encoding, this.#wants.put, this.#wants.delete, prevKv, fragment].join();
  }

  /** The list of each response that they make. There is none if all are filtered out. */
  encode(events: readonly KvEvent[]): readonly Pages[] {
    const forms = ENCODED.get(events) ?? new Map<string, readonly Pages[]>();
    const known = forms.get(this.#form);
    if (known) return known;
    const wanted = events.filter(({ type }) => this.#wants[type]);
    const parts = this.#takesFragments || wanted.length === 0 ? split(wanted) : [wanted];
    const lists = parts.map((part) => this.#call.encodeList('events', this.convert(part)));
    ENCODED.set(events, forms.set(this.#form, lists));
    return lists;
  }

  convert(events: readonly KvEvent[]): Message<'Event'>[] {
    return events
      .filter(({ type }) => this.#wants[type])
      .map(({ type, entry, previous }) => ({
        type: type === 'put' ? 'PUT' : 'DELETE',
        kv: entry,
        prevKv: this.#withPrevious ? previous : undefined,
      }));
  }
}
