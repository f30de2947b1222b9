/** The workload on the line protocol. */
import type { Certificates } from '../../transport/tls.ts';
import { findLeader } from '../protocols/http/client.ts';
import { LineClient } from '../protocols/line/client.ts';
import { DONE, meaningOf } from '../protocols/line/replies.ts';
import { type Connection, type Dial, REQUEST_TIMEOUT_MS } from './client.ts';
import { BLANK_KEY, VALUE, writeKey } from './workload.ts';

const FIND_LEADER_MS = 500;
const KEY_START = 'get '.length;

/** Clients that look for the leader at the same time share one search. */
export function dialLeader(endpoints: readonly string[], tls?: Certificates): Dial {
  let search: Promise<string> | undefined;
  return async () => {
    search ??= findLeader(endpoints, FIND_LEADER_MS, tls).finally(() => {
      search = undefined;
    });
    return connectLine(await search, tls);
  };
}

export async function connectLine(endpoint: string, tls?: Certificates): Promise<Connection> {
  const client = await LineClient.connect(endpoint, REQUEST_TIMEOUT_MS, tls);
  const get = Buffer.from(`get ${BLANK_KEY}\n`);
  const put = Buffer.from(`put ${BLANK_KEY} ${VALUE}\n`);
  return {
    send({ rank, isWrite }, done) {
      client.send(writeKey(isWrite ? put : get, KEY_START, rank), (reply) => {
        if (reply instanceof Error) done(reply.message);
        else if (reply.equals(isWrite ? DONE : VALUE)) done();
        else done(meaningOf(reply) === 'value' ? 'a wrong value' : reply.toString());
      });
    },
    close: (reason) => client.close(reason),
  };
}
