/** Bare clients of the etcd API, which retry nothing and hide nothing. */
import { connect } from 'node:http2';
import { onTestFinished } from 'vitest';
import { fullNameOf } from '../../../../runtime/protocols/etcd/calls/names.ts';
import { GRPC } from '../../../../runtime/protocols/etcd/grpc/format.ts';
import { METHODS } from '../../../../runtime/protocols/etcd/services/methods.ts';
import { until } from '../../../cluster/harness.ts';

export const base64 = (text: string) => Buffer.from(text, 'latin1').toString('base64');

/** Requests and responses are the adapter's own messages: keys are binary strings. */
export function grpcAt(endpoint: string, options = {}) {
  const session = connect(`http://${endpoint}`, options).on('error', () => {});
  // Node.js can loop for ever if a session is destroyed within the close of a stream that was reset.
  onTestFinished(() => new Promise(setImmediate).then(() => session.destroy()));

  function open(name: string, metadata = {}) {
    const method = METHODS.find((each) => each.name === name);
    const stream = session.request({
      ':method': 'POST',
      ':path': `/${fullNameOf({ name })}`,
      'content-type': 'application/grpc',
      te: 'trailers',
      ...metadata,
    });
    const raw: Buffer[] = [];
    let held: Buffer[] = [];
    let wanted = 5;
    stream.on('data', (chunk: Buffer) => {
      held.push(chunk);
      for (wanted -= chunk.length; wanted <= 0; ) {
        const bytes = Buffer.concat(held);
        const end = 5 + bytes.readUInt32BE(1);
        const isWhole = end <= bytes.length;
        if (isWhole) raw.push(bytes.subarray(5, end));
        held = [isWhole ? bytes.subarray(end) : bytes];
        wanted = (isWhole ? 5 : end) - held[0].length;
      }
    });
    let status = 'reset';
    const note = ({ 'grpc-status': code, 'grpc-message': message = '' }) => {
      if (code) status = `${code} ${decodeURIComponent(message)}`.trim();
    };
    stream
      .on('response', note)
      .on('trailers', note)
      .on('error', () => {});
    const decoded = [];
    const call = {
      stream,
      raw,
      get responses() {
        while (decoded.length < raw.length)
          decoded.push(GRPC.decode(method.response, raw[decoded.length]));
        return decoded;
      },
      /** The code and the message, once the stream has closed in both directions. */
      status: new Promise<string>((resolve) => stream.on('close', () => resolve(status))),
      send: (...requests) =>
        stream.write(Buffer.concat(requests.flatMap((each) => GRPC.encode(method.request, each)))),
      /** Waits for this many responses. */
      first: async (count: number) =>
        (await until(() => raw.length >= count && call.responses)).slice(0, count),
    };
    return call;
  }

  /** Gives the response, or else the status. */
  async function ask(name: string, request = {}, metadata = {}) {
    const call = open(name, metadata);
    call.send(request);
    call.stream.end();
    const status = await call.status;
    return status === '0' ? call.responses[0] : status;
  }

  return { session, open, ask };
}

/** A request to the JSON API, with the content type that `curl -d` sends. */
export function post(endpoint: string, route: string, body: unknown, headers = {}) {
  return fetch(`http://${endpoint}/v3/${route}`, {
    method: 'POST',
    headers: { 'content-type': 'application/x-www-form-urlencoded', ...headers },
    body: typeof body === 'string' ? body : JSON.stringify(body),
  });
}
