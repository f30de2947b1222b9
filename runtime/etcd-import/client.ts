/** Just enough of a gRPC client to read a running etcd. Every call that it makes may be repeated. */
import { type ClientHttp2Session, connect, type IncomingHttpHeaders } from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';
import { OperatorError } from '../../actors/host/operator-error.ts';
import { connectTo, explainTls } from '../protocols/dial.ts';
import { GRPC, PREFIX_BYTES } from '../protocols/etcd/grpc/format.ts';
import { decodeProtobuf } from '../protocols/etcd/grpc/protobuf.ts';
import { layoutOf, type Message, type MessageName } from '../protocols/etcd/schema.ts';
import type { Access } from '../settings/access.ts';

const MAX_RESPONSE_BYTES = 64 * 2 ** 20;
/** Once etcd has answered anything, a page may take it this long. */
const MAX_SILENCE_MS = 60_000;
const RETRY_MS = 100;
/** A list of leases is as long as it is, within the bound on a response. */
const ANY_LENGTH = { countItem(): void {}, checkDepth(): void {} };

export const Status = { tooLarge: 8, unimplemented: 12, unavailable: 14, badToken: 16 } as const;

export class EtcdCallError extends OperatorError {
  /** gRPC's. */
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

const METHODS = {
  'KV/Range': ['RangeRequest', 'RangeResponse'],
  'Lease/LeaseLeases': ['Empty', 'LeaseLeasesResponse'],
  'Lease/LeaseTimeToLive': ['LeaseTimeToLiveRequest', 'LeaseTimeToLiveResponse'],
  'Auth/AuthStatus': ['Empty', 'AuthStatusResponse'],
  'Auth/Authenticate': ['AuthenticateRequest', 'AuthenticateResponse'],
  'Auth/RoleList': ['Empty', 'AuthRolesResponse'],
  'Auth/RoleGet': ['AuthRole', 'AuthRoleGetResponse'],
  'Auth/UserList': ['Empty', 'AuthUserListResponse'],
  'Auth/UserGet': ['AuthName', 'AuthRolesResponse'],
} as const satisfies Record<string, readonly [MessageName, MessageName]>;

type Method = keyof typeof METHODS;
type Request<Name extends Method> = Message<(typeof METHODS)[Name][0]>;
type Response<Name extends Method> = Message<(typeof METHODS)[Name][1]>;

export class EtcdClient {
  readonly #endpoints: readonly string[];
  readonly #access: Access;
  readonly #timeoutMs: number;
  #session: ClientHttp2Session | undefined;
  /** How many endpoints have been given up. */
  #moves = 0;
  #token: string | undefined;
  #clusterId: number | bigint | undefined;
  #isClosed = false;

  constructor(endpoints: readonly string[], access: Access, timeoutMs: number) {
    this.#endpoints = endpoints;
    this.#access = access;
    this.#timeoutMs = timeoutMs;
  }

  /** Logs in, if there is a login, and returns whether etcd has authentication on. */
  async logIn(): Promise<boolean> {
    const { login } = this.#access;
    if (!login) {
      const status = await this.call('Auth/AuthStatus', {}).catch((error) => {
        if (error.status !== Status.unimplemented) throw error;
      });
      if (status) return status.enabled ?? false;
    }
    try {
      this.#token = undefined;
      const request = { name: login?.user, password: login?.password };
      this.#token = (await this.call('Auth/Authenticate', request)).token;
    } catch (error) {
      const { message } = error as Error;
      if (message.includes('authentication is not enabled')) return false;
      // etcd 3.4 has no other way to tell that it is on than to refuse a login.
      if (login || !message.includes('authentication failed')) throw error;
    }
    return true;
  }

  /** Goes round the endpoints until the timeout has passed and each has had its turn. */
  async call<Name extends Method>(method: Name, request: Request<Name>): Promise<Response<Name>> {
    const faults = new Map<string, string>();
    let deadlineMs: number | undefined;
    for (let logins = 0; ; ) {
      const moves = this.#moves;
      const endpoint = this.#endpoints[moves % this.#endpoints.length] as string;
      try {
        return (await this.#attempt(endpoint, method, request)) as Response<Name>;
      } catch (error) {
        if (!(error instanceof EtcdCallError) || this.#isClosed) throw error;
        const mayLogIn = this.#access.login && method !== 'Auth/Authenticate';
        const isStale =
          error.status === Status.badToken || /user name is empty/.test(error.message);
        if (isStale && mayLogIn && logins++ < 3) {
          await this.logIn();
          continue;
        }
        if (error.status !== Status.unavailable) throw error;
        faults.set(endpoint, `${endpoint}: ${error.message}`);
      }
      deadlineMs ??= performance.now() + this.#timeoutMs;
      if (faults.size === this.#endpoints.length && performance.now() >= deadlineMs) {
        throw new EtcdCallError(Status.unavailable, [...faults.values()].join('\n'));
      }
      if (moves === this.#moves) {
        this.#moves++;
        this.#session?.destroy();
      }
      await sleep(RETRY_MS);
    }
  }

  close(): void {
    this.#isClosed = true;
    this.#session?.destroy();
  }

  async #attempt(endpoint: string, method: Method, request: object): Promise<object> {
    const [requestName, responseName] = METHODS[method];
    const frame = Buffer.concat(GRPC.encode(layoutOf(requestName), request));
    const body = await this.#exchange(endpoint, method, frame);
    const response = decodeProtobuf(layoutOf(responseName), body, ANY_LENGTH);
    const { clusterId } = (response as Message<'HeaderResponse'>).header ?? {};
    this.#clusterId ??= clusterId;
    if (clusterId === undefined || clusterId === this.#clusterId) return response;
    throw new OperatorError(`${endpoint} is of another cluster than the endpoint before it`);
  }

  #exchange(endpoint: string, method: Method, frame: Buffer): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      const stream = this.#sessionAt(endpoint).request({
        ':method': 'POST',
        ':path': `/etcdserverpb.${method}`,
        'content-type': 'application/grpc',
        te: 'trailers',
        ...(this.#token && { token: this.#token }),
      });
      const fail = (status: number, message: string): void => {
        reject(new EtcdCallError(status, message));
        stream.destroy();
      };
      const silenceMs = Math.max(this.#timeoutMs, this.#clusterId ? MAX_SILENCE_MS : 0);
      const timer = setTimeout(
        () => fail(Status.unavailable, `no answer in ${silenceMs} ms`),
        silenceMs,
      );
      const pieces: Buffer[] = [];
      let bytes = 0;
      let headers: IncomingHttpHeaders = {};
      const note = (more: IncomingHttpHeaders): void => {
        headers = { ...headers, ...more };
      };
      stream.on('response', note).on('trailers', note);
      stream.on('data', (piece: Buffer) => {
        timer.refresh();
        pieces.push(piece);
        bytes += piece.length;
        if (bytes > MAX_RESPONSE_BYTES) fail(Status.tooLarge, 'a response is over 64 MiB');
      });
      stream.on('error', (error: Error) => {
        const cause = (error.cause as Error | undefined) ?? error;
        fail(Status.unavailable, explainTls(cause) ?? cause.message);
      });
      stream.on('close', () => {
        clearTimeout(timer);
        const { 'grpc-status': status, 'grpc-message': message = '' } = headers;
        const body = Buffer.concat(pieces);
        if (status !== undefined && status !== '0') return fail(Number(status), String(message));
        const isWhole = bytes >= PREFIX_BYTES && body.readUInt32BE(1) === bytes - PREFIX_BYTES;
        if (status === '0' && isWhole) return resolve(body.subarray(PREFIX_BYTES));
        fail(
          Status.unavailable,
          "no answer in gRPC: is this etcd's client port, and is TLS right?",
        );
      });
      stream.end(frame);
    });
  }

  #sessionAt(endpoint: string): ClientHttp2Session {
    if (this.#isClosed) throw new OperatorError('the connection to etcd was closed');
    if (this.#session && !this.#session.closed && !this.#session.destroyed) return this.#session;
    const { tls } = this.#access;
    this.#session = connect(`${tls ? 'https' : 'http'}://${endpoint}`, {
      createConnection: () => connectTo(endpoint, tls, undefined, ['h2']),
      settings: { initialWindowSize: 4 * 2 ** 20 },
    });
    // Its streams are told too.
    return this.#session.on('error', () => {});
  }
}
