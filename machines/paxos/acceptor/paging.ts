/**
 * A peer that reads a long stretch of the log asks again as each page arrives. Answering with more
 * than the one page keeps pages on their way, so the link sets the pace and not the round trip.
 */
import type { Ballot } from '../ballot.ts';
import type { Instance } from '../instance.ts';
import { bytesOf, page } from '../log.ts';
import { MAX_PEERS, type PeerId } from '../membership.ts';
import type { AcceptorContext, Reader } from './context.ts';

/** With one more page it fits in what a link will queue. */
const MAX_BYTES_AHEAD = 12 * 1024 * 1024;
/** The pages under way multiply by this each round trip, so a short gap draws few beyond its end. */
const PAGES_PER_REQUEST = 4;

export interface PageRequest {
  readonly from: PeerId;
  /** That of a Prepare, or NO_BALLOT for a Fetch. */
  readonly ballot: Ballot;
  readonly index: number;
}

export interface Page {
  readonly index: number;
  readonly instances: readonly Instance[];
  readonly more: boolean;
}

/** The pages, up to slot `last`, that answer the request. A repeated request starts afresh. */
export function nextPages(
  { log, pageBytes, readers }: AcceptorContext,
  { from, ballot, index }: PageRequest,
  last: number,
): { pages: Page[]; readers: readonly Reader[]; isAdvancing: boolean } {
  const known = readers.find(({ peer }) => peer === from);
  const isAdvancing = known?.ballot === ballot && index > known.asked && index <= known.next;
  const underWay = isAdvancing ? known.underWay.filter(({ end }) => end > index) : [];
  let next = isAdvancing ? known.next : index;
  let more = !isAdvancing || known.more || underWay.length === 0;
  let bytes = underWay.reduce((sum, sent) => sum + sent.bytes, 0);

  const pages: Page[] = [];
  while (more && bytes < MAX_BYTES_AHEAD && pages.length < (isAdvancing ? PAGES_PER_REQUEST : 1)) {
    const read = page(log, next, last, pageBytes);
    pages.push({ index: next, ...read });
    more = read.more;
    next = (read.instances.at(-1)?.index ?? last) + 1;
    const size = bytesOf(read.instances);
    underWay.push({ end: next, bytes: size });
    bytes += size;
  }
  const others = readers.filter((reader) => reader !== known);
  // The last page draws no request.
  if (!more && underWay.length <= 1) return { pages, readers: others, isAdvancing };
  const reader = { peer: from, ballot, asked: index, next, more, underWay };
  return { pages, readers: [...others, reader].slice(-MAX_PEERS), isAdvancing };
}
