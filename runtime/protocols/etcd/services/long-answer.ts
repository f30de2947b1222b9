/**
 * A unary response with entries of any length. gRPC gives a message's length first, so they are
 * measured, which copies nothing, and then encoded a page at a time as the client takes them.
 */
import { STEP_BYTES } from '../../../../actors/ranges/cursor.ts';
import type { RangeRequest } from '../../../../machines/state/kv/commands.ts';
import type { Call } from '../calls/call.ts';
import { MAX_LIST_BYTES } from '../calls/long-response.ts';
import { PAGE_BYTES, Page } from '../calls/page.ts';
import { StoredEntries } from '../calls/stored-entries.ts';
import { CODE, EtcdError } from '../errors.ts';
import { encodedBytes } from '../grpc/records.ts';

/** A page is sent once a step leaves it this long. */
const FULL_PAGE_BYTES = PAGE_BYTES / 4;
/** The most that an operation's result takes beside its entries. */
const RESULT_BYTES = 64;

/** After each step, whether the next must wait for the client to read. */
type Steps = Generator<boolean | undefined, void>;

export class LongAnswer<Response extends object> {
  readonly #call: Call<Response>;
  #lists: StoredEntries[] = [];
  /** Its share of the port's allowance for reading. With none, it may take only one step. */
  #shareBytes = 0;
  #admit: (() => void) | undefined;
  #isWrite = false;

  constructor(call: Call<Response>) {
    this.#call = call;
  }

  /** Call it within the executor's step in which the machine allowed the request. */
  open(request: RangeRequest, moment?: number): StoredEntries {
    const list = new StoredEntries(this.#call.ranges.open(request, moment));
    this.#lists.push(list);
    return list;
  }

  /**
   * `respond` is called once all that was opened has been measured. A read that must wait its turn
   * holds nothing meanwhile, and is then made `again`. A write has no such function.
   */
  send(respond: () => Response, again?: () => void): void {
    const call = this.#call;
    this.#isWrite = !again;
    const steps = this.#steps(respond);
    const { done, value = false } = this.#next(steps);
    if (done) return;
    const bytes = PAGE_BYTES + Math.max(...this.#lists.map(({ range }) => range.workingBytes), 0);
    if (this.#shareBytes > 0 || !call.reading.isSpent) {
      if (this.#shareBytes === 0) this.#take(bytes);
      this.#proceed(steps, value);
      return;
    }
    if (again) this.#closeRanges();
    this.#admit = () => {
      this.#take(bytes);
      if (again) call.inTurn(again);
      else this.#proceed(steps, value);
    };
    call.postpone();
    call.reading.wait(this.#admit);
  }

  close(): void {
    this.#closeRanges();
    if (this.#admit) this.#call.reading.cancel(this.#admit);
    if (this.#shareBytes > 0) this.#call.reading.giveBack(this.#shareBytes);
  }

  #closeRanges(): void {
    for (const { range } of this.#lists) range.close();
    this.#lists = [];
  }

  #take(bytes: number): void {
    this.#shareBytes = bytes;
    this.#call.reading.take(bytes);
  }

  #proceed(steps: Steps, needsRoom: boolean): void {
    const call = this.#call;
    const step = (): void => {
      const { done, value = false } = this.#next(steps);
      if (!done) this.#proceed(steps, value);
    };
    call.inTurn(step, () => !needsRoom || call.hasRoom);
  }

  #next(steps: Steps): { done?: boolean; value?: boolean } {
    try {
      const step = steps.next();
      return step.done ? { done: true } : step;
    } catch (thrown) {
      if (!this.#isWrite) throw thrown;
      const { code, message } = this.#call.errorOf(thrown);
      throw new EtcdError(code, `${message}. The write itself was made`);
    }
  }

  *#steps(respond: () => Response): Steps {
    const call = this.#call;
    const hasSeveral = this.#lists.length > 1;
    // A short answer needs no turn, unless it must wait for room.
    const isLong = (yield* this.#measure()) >= STEP_BYTES;
    if (isLong) yield true;
    let page = new Page();
    for (const part of call.cut(respond())) {
      if (Buffer.isBuffer(part)) page.append(part);
      if (Buffer.isBuffer(part) || part.entries.length === 0) continue;
      const { range } = part.entries;
      const reading = range.read((record) => part.write(record, page));
      for (let isDone = false; !isDone; ) {
        isDone = reading.next().done === true;
        if (isLong && page.length >= FULL_PAGE_BYTES) {
          const full = page;
          call.write([full.bytes.subarray(0, full.length)], () => full.release());
          yield true;
          page = new Page();
        } else if (!isDone || hasSeveral) yield false;
      }
      range.rest();
    }
    // A copy, since the rest may go unread for long, and counts only for its own length.
    const rest = Buffer.from(page.bytes.subarray(0, page.length));
    page.release();
    if (!isLong && call.canHold(rest.length)) return call.replyWith([rest]);
    if (!call.hasRoom) yield true;
    if (rest.length > 0) call.write([rest]);
    call.end();
  }

  /** Returns the length of the response as gRPC, which bounds it in JSON too, as in etcd. */
  *#measure(): Generator<undefined, number> {
    const lists = this.#lists;
    let total = 0;
    for (const list of lists) {
      const { range } = list;
      const before = total + RESULT_BYTES;
      list.more = yield* range.read((record) => {
        list.length++;
        list.bytes += encodedBytes(record, range.keysOnly);
        if (before + list.bytes > MAX_LIST_BYTES) throw tooLong();
      });
      list.count = yield* range.count();
      total = before + list.bytes;
      if (lists.length === 1) break;
      range.rest();
      yield;
    }
    return total;
  }
}

function tooLong(): EtcdError {
  return new EtcdError(
    CODE.resourceExhausted,
    "quorate: the response is over gRPC's 2 GiB: ask for less at a time, as with a limit and a revision",
  );
}
