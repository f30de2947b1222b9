/** Asks the name servers in turn. Node's resolver would too, but stops listening to a slow one. */
import { Resolver } from 'node:dns/promises';
import type { DnsOptions } from './configuration.ts';

/** The name server says that there is no such record, or the name could not have one. */
export const DENIALS: readonly string[] = ['ENOTFOUND', 'ENODATA', 'EBADNAME'];

export interface NameServers {
  ask(name: string, family: 4 | 6): Promise<string[]>;
  /** Fails the questions under way with ECANCELLED. */
  cancel(): void;
}

/** `addresses` are those of resolv.conf, unless given. */
export function nameServers(
  { timeoutMs, attempts }: DnsOptions,
  addresses?: string[],
): NameServers {
  const create = (): Resolver => new Resolver({ timeout: timeoutMs, tries: attempts });
  const configured = create();
  const resolvers = (addresses ?? configured.getServers()).map((address) => {
    // Node.js gives a link-local address without its interface.
    if (address.includes('fe80:')) return configured;
    const resolver = create();
    resolver.setServers([address]);
    return resolver;
  });
  if (resolvers.length === 0) resolvers.push(configured);

  const ask: NameServers['ask'] = (name, family) =>
    new Promise((resolve, reject) => {
      const unasked = [...resolvers];
      let unanswered = 0;
      let silence: NodeJS.Timeout | undefined;
      const finish = (): void => {
        unasked.length = 0;
        clearTimeout(silence);
      };
      const failed = (error: NodeJS.ErrnoException): void => {
        const isFinal = error.code === 'ECANCELLED' || DENIALS.includes(error.code ?? '');
        if (isFinal) finish();
        unanswered--;
        askNext();
        if (isFinal || unanswered === 0) reject(error);
      };
      function askNext(): void {
        clearTimeout(silence);
        const resolver = unasked.shift();
        if (!resolver) return;
        unanswered++;
        silence = setTimeout(askNext, timeoutMs);
        resolver[`resolve${family}`](name).then((found) => {
          finish();
          resolve(found);
        }, failed);
      }
      askNext();
    });

  return {
    ask,
    cancel() {
      for (const resolver of resolvers) resolver.cancel();
    },
  };
}
