/**
 * Keeps one link that can get requests decided: to the leader if it can be reached, or else to a
 * peer that forwards. Until it has the leader it stays in touch with every peer that it knows.
 */

import type { Channel } from '../protocols/native/channel.ts';
import type { PeerMessage, View } from '../protocols/native/wire.ts';
import type { Login } from '../settings/access.ts';
import { RefusedError } from './errors.ts';
import { Link } from './link.ts';

export interface RouteOptions {
  readonly endpoints: readonly string[];
  readonly dial: (endpoint: string) => Channel;
  /** Whether to use the members' own addresses as well. */
  readonly discover: boolean;
  readonly login?: Login;
}

interface RouteListener {
  /** The link is another, or none. Nothing that was sent on the old one will be answered. */
  relinked(): void;
  /** `link` is there to be used. */
  usable(): void;
  message(message: PeerMessage): void;
  /** The cluster has refused the login, so waiting for a link is of no use. */
  denied(error: RefusedError): void;
}

/** Each round of dialling waits longer. Before the first ends, a follower is not settled for. */
const FIRST_ROUND_MS = 50;
const MAX_ROUND_MS = 500;
/** While a follower serves, there is no hurry. */
const MAX_IDLE_ROUND_MS = 5000;

export class Route {
  /** The link in use, even while its peer has no leader. */
  current: Link | undefined;
  /** What the link in use last said. */
  lastView: View | undefined;
  readonly #options: RouteOptions;
  readonly #listeners: RouteListener[] = [];
  readonly #links = new Map<string, Link>();
  readonly #faults = new Map<string, string>();
  /** The one with the newest membership. */
  #view: View | undefined;
  #token: string | undefined;
  #lastId = 0;
  #round = 0;
  #roundTimer: NodeJS.Timeout | undefined;
  #isClosed = false;
  /** Each login costs a peer a hash, so one that was refused is repeated only now and then. */
  #isDenied = false;

  constructor(options: RouteOptions) {
    this.#options = options;
    this.#dialAll();
  }

  /** The link in use, if its peer has a leader. */
  get link(): Link | undefined {
    return hasLeader(this.current) ? this.current : undefined;
  }

  /** Why a call may have timed out, for a person. */
  get trouble(): string {
    if (this.link) return `${this.link.endpoint} did not answer`;
    const faultOf = (endpoint: string): string =>
      this.#links.get(endpoint)?.view
        ? 'it has no leader; check that most peers are up'
        : (this.#faults.get(endpoint) ?? 'no answer');
    return [...this.#endpoints()].map((each) => `${each}: ${faultOf(each)}`).join('\n');
  }

  listen(listener: RouteListener): void {
    this.#listeners.push(listener);
  }

  /** The first of `count` ids that nothing else on this route will have. */
  takeIds(count = 1): number {
    this.#lastId += count;
    return this.#lastId - count + 1;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#endSearch();
    await this.current?.end();
  }

  #endpoints(): Set<string> {
    const { endpoints, discover } = this.#options;
    const members = (discover && this.#view?.members) || [];
    return new Set([...endpoints, ...members.map(({ endpoint }) => endpoint)]);
  }

  #dialAll(): void {
    const endpoints = this.#endpoints();
    for (const old of this.#faults.keys()) if (!endpoints.has(old)) this.#faults.delete(old);
    for (const endpoint of endpoints) if (!this.#links.has(endpoint)) this.#dial(endpoint);
    const mostMs = this.link || this.#isDenied ? MAX_IDLE_ROUND_MS : MAX_ROUND_MS;
    const waitMs = Math.min(FIRST_ROUND_MS * 2 ** this.#round, mostMs);
    clearTimeout(this.#roundTimer);
    // Clients that lost a peer together should not all return together.
    const spreadMs = waitMs * (1 + Math.random() / 4);
    this.#roundTimer = setTimeout(() => {
      this.#round++;
      this.#dialAll();
      this.#choose();
    }, spreadMs);
  }

  #dial(endpoint: string): void {
    const { login } = this.#options;
    // A link that only the token admits could take no watch, so it never replaces an open one.
    const token = this.current ? undefined : this.#token;
    try {
      const link = new Link(
        endpoint,
        this.#options.dial(endpoint),
        {
          message: (from, message) => this.#receive(from, message),
          lost: (from, reason) => this.#lose(from, reason),
        },
        login && { ...login, ...(token && { token }) },
      );
      this.#links.set(endpoint, link);
    } catch (error) {
      this.#faults.set(endpoint, (error as Error).message);
    }
  }

  #receive(link: Link, message: PeerMessage): void {
    if (message.type === 'view') this.#learn(link, message);
    else if (message.type === 'goodbye' && message.code) this.#deny(message.code, message.message);
    else if (link === this.current) for (const each of this.#listeners) each.message(message);
  }

  #deny(code: 'auth-failed', message: string): void {
    if (this.link) return;
    this.#isDenied = true;
    // Its peer may soon have a leader again, and what it holds for us outlasts the password.
    if (this.current) return;
    for (const each of this.#listeners) each.denied(new RefusedError(code, message));
  }

  #learn(link: Link, view: View): void {
    const known = this.#view ?? view;
    if (view.clusterId !== known.clusterId) {
      link.drop(`it belongs to cluster ${view.clusterId}, not ${known.clusterId}`);
      return;
    }
    this.#token = view.token ?? this.#token;
    if (view.membershipVersion >= known.membershipVersion) this.#view = view;
    this.#choose();
  }

  #lose(link: Link, reason: string): void {
    this.#links.delete(link.endpoint);
    this.#faults.set(link.endpoint, reason);
    if (link !== this.current || this.#isClosed) return;
    this.#use(undefined);
    // The next round dials, so that a peer which takes clients and drops them is not hammered.
    this.#round = 0;
    clearTimeout(this.#roundTimer);
    this.#roundTimer = setTimeout(() => this.#dialAll(), Math.random() * FIRST_ROUND_MS);
  }

  #choose(): void {
    if (this.#isClosed) return;
    const links = [...this.#links.values()];
    const mayForward = this.#round > 0 || this.#endpoints().size === 1;
    const best = links.find(leads) ?? this.link ?? (mayForward ? links.find(hasLeader) : undefined);
    if (best && best !== this.current) this.#use(best);
    this.lastView = this.current?.view ?? this.lastView;
    if (leads(this.current)) this.#endSearch();
    else if (this.#roundTimer === undefined) this.#dialAll();
    if (this.link) for (const each of this.#listeners) each.usable();
  }

  #use(link: Link | undefined): void {
    if (this.current) this.#discard(this.current);
    this.current = link;
    this.#isDenied = false;
    for (const each of this.#listeners) each.relinked();
  }

  #endSearch(): void {
    clearTimeout(this.#roundTimer);
    this.#roundTimer = undefined;
    this.#round = 0;
    for (const link of this.#links.values()) if (link !== this.current) this.#discard(link);
  }

  #discard(link: Link): void {
    link.destroy();
    this.#links.delete(link.endpoint);
  }
}

function hasLeader(link: Link | undefined): boolean {
  return link?.view?.leader !== undefined;
}

function leads(link: Link | undefined): boolean {
  return link?.view !== undefined && link.view.leader === link.view.id;
}
