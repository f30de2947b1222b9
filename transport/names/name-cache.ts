/** Shares one lookup among all who dial a name, and remembers its last answer for when DNS is slow. */
import { isIP, type LookupFunction, type Socket } from 'node:net';
import { type Resolve, resolveHost } from './resolve.ts';

/** How long a lookup may take before the name's last addresses are tried. */
const FRESH_WITHIN_MS = 100;
/**
 * A lookup outlasts the socket that wanted it by this much, so that the next attempt finds it under
 * way. It is then cancelled, because it keeps the process alive.
 */
const LINGER_MS = 750;
const MAX_NAMES = 256;

interface Lookup {
  /** Its answer or, once that is late, the one before it. */
  readonly usable: Promise<string[]>;
  readonly controller: AbortController;
  sockets: number;
  linger?: NodeJS.Timeout;
}

export interface NameCacheOptions {
  readonly resolve?: Resolve;
  /** An old address may have passed to another host, so give this unless you check who answers. */
  readonly maxAgeMs?: number;
}

export class NameCache {
  readonly #resolve: Resolve;
  readonly #maxAgeMs: number;
  readonly #underWay = new Map<string, Lookup>();
  /** From the oldest. */
  readonly #known = new Map<string, { readonly addresses: string[]; readonly atMs: number }>();

  constructor({ resolve = resolveHost, maxAgeMs = Infinity }: NameCacheOptions = {}) {
    this.#maxAgeMs = maxAgeMs;
    this.#resolve = resolve;
  }

  /** `open` makes a socket with this `lookup` option, which it does not use for an IP address. */
  connect<S extends Socket>(open: (lookup: LookupFunction) => S): S {
    let release: (() => void) | undefined;
    const socket = open((name, { all }, done) => {
      const lookup = this.#underWay.get(name) ?? this.#start(name);
      release = hold(lookup);
      lookup.usable.then(
        (addresses) => {
          const list = addresses.map((address) => ({ address, family: isIP(address) }));
          const [first] = list as [(typeof list)[0]];
          if (all) done(null, list);
          else done(null, first.address, first.family);
        },
        (error) => done(error, ''),
      );
    });
    const finish = (): void => {
      release?.();
      release = undefined;
    };
    return socket.once('connect', finish).once('close', finish);
  }

  #start(name: string): Lookup {
    const controller = new AbortController();
    const last = this.#known.get(name);
    const old = last && performance.now() - last.atMs < this.#maxAgeMs ? last.addresses : undefined;
    const answer = this.#refresh(name, controller.signal, old);
    const usable = new Promise<string[]>((resolve, reject) => {
      const late = old && setTimeout(resolve, FRESH_WITHIN_MS, old);
      answer.then(resolve, reject).finally(() => clearTimeout(late));
    });
    const lookup = { usable, controller, sockets: 0 };
    this.#underWay.set(name, lookup);
    return lookup;
  }

  async #refresh(name: string, signal: AbortSignal, old?: string[]): Promise<string[]> {
    try {
      const addresses = await this.#resolve(name, signal);
      this.#known.delete(name);
      this.#known.set(name, { addresses, atMs: performance.now() });
      const [oldest = name] = this.#known.keys();
      if (this.#known.size > MAX_NAMES) this.#known.delete(oldest);
      return addresses;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOTFOUND') this.#known.delete(name);
      else if (old) return old;
      throw error;
    } finally {
      this.#underWay.delete(name);
    }
  }
}

/** Keeps the lookup going until the result is called. */
function hold(lookup: Lookup): () => void {
  lookup.sockets++;
  clearTimeout(lookup.linger);
  return () => {
    if (--lookup.sockets > 0) return;
    lookup.linger = setTimeout(() => lookup.controller.abort(), LINGER_MS).unref();
  };
}
