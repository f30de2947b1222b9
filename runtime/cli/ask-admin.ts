/** Gets a request to the administration routes answered, repeating it only where that is safe. */
import type { Command } from 'commander';
import type { Contact } from '../protocols/http/admin-client.ts';
import { CommandError } from './exit.ts';
import { addClientOptions, type ClientOptions, examples } from './options.ts';

/** A subcommand that talks to a running cluster. */
export function adminCommand(parent: Command, name: string, ...samples: string[]): Command {
  return addClientOptions(parent.command(name)).addHelpText('after', examples(...samples));
}

export async function withPeer<Result>(
  { endpoints, commandTimeout, access }: ClientOptions,
  needs: 'a leader' | 'any peer',
  attempt: (contact: Contact) => Promise<Result>,
): Promise<Result> {
  const { AdminError, findPeer, isLeaderless, PASSING, persist } = await import(
    '../protocols/http/admin-client.ts'
  );
  const objection = needs === 'a leader' ? isLeaderless : undefined;
  return persist({ codes: PASSING, timeoutMs: commandTimeout }, async () =>
    attempt(await findPeer(endpoints, access, objection)),
  ).catch((error) => {
    if (!(error instanceof AdminError)) throw error;
    if (error.code === 'unknown') throw new CommandError('unknown', error.message);
    throw new CommandError(PASSING.includes(error.code) ? 'unavailable' : 'failed', error.message);
  });
}

export async function askAdmin<Reply>(
  options: ClientOptions,
  route: string,
  fields: object,
): Promise<Reply> {
  const { callAdmin } = await import('../protocols/http/admin-client.ts');
  return withPeer(options, 'a leader', (contact) => callAdmin<Reply>(contact, route, fields));
}
