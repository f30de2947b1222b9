/** Reads, which wait for memory rather than fail, and ranges, which may be longer than memory. */
import { STEP_BYTES } from '../../../../actors/ranges/cursor.ts';
import type { OpenRange, Page } from '../../../../actors/ranges/open-range.ts';
import type {
  Entry,
  KvQuery,
  RangeRequest,
  ResultOf,
} from '../../../../machines/state/kv/commands.ts';
import type { Call, Handler, Route } from '../calls/call.ts';
import { MAX_LIST_BYTES } from '../calls/long-response.ts';
import { refusal } from '../errors.ts';
import type { Message } from '../schema.ts';
import { rangeOf, rangeResponse } from './kv-translate.ts';

/** A range up to this long is read once if there is memory to spare. Otherwise it is read twice. */
const MAX_KEPT_BYTES = 8 * 2 ** 20;
/** A page, and its encoding. */
const TURN_BYTES = 2 * STEP_BYTES;

type Response = Message<'RangeResponse'>;
/** After each step, whether the next must wait for the client to read. */
type Steps = Generator<boolean | undefined, void>;

/** Serves a unary call that is one query. This peer's later state is as good an answer as its first. */
export function read<Query extends KvQuery, Reply extends object>(
  call: Call<Reply>,
  route: Route,
  query: Query,
  respond: (header: Message<'ResponseHeader'>, result: ResultOf<Query>) => Reply,
): void {
  call.submit<ResultOf<Query>>(route, query, (result) =>
    call.reply(respond(call.header(result.revision), result), () =>
      read(call, 'local', query, respond),
    ),
  );
}

export class RangeCall implements Handler<Message<'RangeRequest'>> {
  readonly #call: Call<Response>;
  #range: OpenRange | undefined;
  /** Its share of the port's allowance for reading. With none, it may take only one step. */
  #shareBytes = 0;
  #admit: (() => void) | undefined;

  constructor(call: Call<Response>) {
    this.#call = call;
  }

  receive(message: Message<'RangeRequest'>): void {
    const request = rangeOf(message);
    const route = message.serializable ? 'local' : 'query';
    if (request.end) this.#open(route, request);
    else read(this.#call, route, request, rangeResponse);
  }

  close(): void {
    this.#range?.close();
    if (this.#admit) this.#call.reading.cancel(this.#admit);
    if (this.#shareBytes > 0) this.#call.reading.giveBack(this.#shareBytes);
  }

  /** The machine is asked for nothing but its place in the order of requests, and its permission. */
  #open(route: Route, request: RangeRequest): void {
    const call = this.#call;
    const { key, end, revision } = request;
    call.submit(
      route,
      { op: 'range', key, end, revision, countOnly: true, skipCount: true },
      () => {
        const range = call.ranges.open(request);
        this.#range = range;
        const steps = this.#answer(range, () => this.#open('local', request));
        if (steps.next().done) return;
        if (this.#shareBytes === 0 && call.reading.isSpent) {
          this.#awaitTurn(range, request);
          return;
        }
        if (this.#shareBytes === 0) this.#take(TURN_BYTES + range.workingBytes);
        this.#proceed(steps, false);
      },
    );
  }

  /** It holds nothing while it waits, and then begins again. */
  #awaitTurn(range: OpenRange, request: RangeRequest): void {
    const bytes = TURN_BYTES + range.workingBytes;
    range.close();
    this.#range = undefined;
    this.#admit = () => {
      this.#take(bytes);
      this.#call.inTurn(() => this.#open('local', request));
    };
    this.#call.postpone();
    this.#call.reading.wait(this.#admit);
  }

  #take(bytes: number): void {
    this.#shareBytes += bytes;
    this.#call.reading.take(bytes);
  }

  #proceed(steps: Steps, needsRoom: boolean): void {
    const call = this.#call;
    const step = (): void => {
      const { done, value = false } = steps.next();
      if (!done) this.#proceed(steps, value);
    };
    call.inTurn(step, () => !needsRoom || call.hasRoom);
  }

  *#answer(range: OpenRange, again: () => void): Steps {
    const pages = range.pages();
    const first = pages.next().value as Page;
    const { entries, more } = first;
    if (more === undefined) return yield* this.#stream(range, first, pages);
    const count = yield* range.count();
    const header = this.#call.header(range.revision);
    range.close();
    this.#call.reply({ header, kvs: entries, more, count }, again);
  }

  /** gRPC gives a message's length first, so every page is read before any is sent. */
  *#stream(range: OpenRange, first: Page, pages: Iterator<Page, undefined>): Steps {
    const call = this.#call;
    const response = { header: call.header(range.revision), more: false, count: 0 };
    const list = call.startLong<Entry>(response, 'kvs');
    let kept: Buffer[] | undefined = [];
    let bytes = 0;
    yield;
    for (let page: Page | undefined = first; page; page = pages.next().value) {
      response.more = page.more ?? false;
      if (page.entries.length > 0 && (kept || list.needsMeasuring)) {
        const encoded = list.encode(page.entries);
        bytes = list.measure(encoded);
        if (bytes > MAX_LIST_BYTES) throw tooLong();
        if (bytes > MAX_KEPT_BYTES || call.reading.isSpent) kept = undefined;
        if (kept?.push(encoded)) this.#take(encoded.length);
      }
      yield;
    }
    response.count = yield* range.count();
    if (bytes === 0) return call.reply(response);
    if (kept) range.close();
    for (const page of kept ?? range.pages()) {
      yield true;
      list.send(Buffer.isBuffer(page) ? page : page.entries);
    }
    list.end();
    call.end();
  }
}

function tooLong(): Error {
  const remedy = 'ask for less at a time, as with a limit and a revision';
  return refusal('result-too-large', `the response is over gRPC's 2 GiB: ${remedy}`);
}
