/** Gets a request to the administration routes answered, repeating it only where that is safe. */
import type { Command } from 'commander';
import type { Contact } from '../protocols/http/admin-client.ts';
import { CommandError } from './exit.ts';
import { addClientOptions, type ClientOptions, examples } from './options.ts';

const FIND_LEADER_MS = 2000;

/** A subcommand that talks to a running cluster. */
export function adminCommand(parent: Command, name: string, ...samples: string[]): Command {
  return addClientOptions(parent.command(name)).addHelpText('after', examples(...samples));
}

export async function withPeer<Result>(
  { endpoints, commandTimeout, access }: ClientOptions,
  needs: 'a leader' | 'any peer',
  attempt: (contact: Contact) => Promise<Result>,
): Promise<Result> {
  const { AdminError, findPeer, lackOfLeader, PASSING, persist } = await import(
    '../protocols/http/admin-client.ts'
  );
  const objection = needs === 'a leader' ? lackOfLeader : undefined;
  return persist({ codes: PASSING, timeoutMs: commandTimeout }, async () =>
    attempt(await findPeer(endpoints, access, objection)),
  ).catch((error) => {
    if (!(error instanceof AdminError)) throw error;
    if (error.code === 'unknown') throw new CommandError('unknown', error.message);
    throw new CommandError(PASSING.includes(error.code) ? 'unavailable' : 'failed', error.message);
  });
}

/** Waits for a leader that can be reached from here, and gives its client address. */
export async function awaitLeader(options: ClientOptions): Promise<string> {
  const { AdminError } = await import('../protocols/http/admin-client.ts');
  const { findLeader } = await import('../protocols/http/client.ts');
  return withPeer(options, 'a leader', () =>
    findLeader(options.endpoints, FIND_LEADER_MS, options.access.tls).catch(({ message }) => {
      throw new AdminError('unreachable', message);
    }),
  );
}

export async function askAdmin<Reply>(
  options: ClientOptions,
  route: string,
  fields: object,
): Promise<Reply> {
  const { callAdmin } = await import('../protocols/http/admin-client.ts');
  return withPeer(options, 'a leader', (contact) => callAdmin<Reply>(contact, route, fields));
}
