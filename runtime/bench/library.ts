/** The workload on the client library, which unlike the line protocol can log in. */
import type { KeyValue } from '../client/types.ts';
import { type Dial, REQUEST_TIMEOUT_MS } from './client.ts';
import { BLANK_KEY, type Operation, VALUE, writeKey } from './workload.ts';

const LIMIT = { timeoutMs: REQUEST_TIMEOUT_MS };

/** The clients share one connection, as the parts of an application would. */
export function dialLibrary(db: KeyValue): Dial {
  const blank = Buffer.from(BLANK_KEY);

  async function run({ rank, isWrite }: Operation): Promise<string | undefined> {
    const key = writeKey(blank, 0, rank).toString();
    if (isWrite) await db.put(key, VALUE, LIMIT);
    else if (!(await db.get(key, LIMIT))?.value.equals(VALUE)) return 'a wrong value';
    return undefined;
  }

  return async () => ({
    send: (operation, done) => void run(operation).then(done, ({ message }) => done(message)),
    close: () => {},
  });
}
