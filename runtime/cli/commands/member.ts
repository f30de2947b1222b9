/** `member` and `handover`. */
import type { Command } from 'commander';
import { MAX_PEERS } from '../../../machines/paxos/membership.ts';
import type { ChangeReport } from '../../protocols/http/admin-routes.ts';
import type { MemberReport } from '../../protocols/http/status-report.ts';
import { integer, reachableAddress } from '../../settings/values.ts';
import { adminCommand, askAdmin, withPeer } from '../ask-admin.ts';
import { type ClientOptions, checked } from '../options.ts';
import { formatTable, print, printJson } from '../terminal.ts';

type Options = ClientOptions & { readonly json?: boolean; readonly learner?: boolean };

const PEER = [
  "the peer's number, as `member list` shows it",
  checked(integer(0, MAX_PEERS - 1)),
] as const;
const ADDRESS = ['where the other peers will reach it', checked(reachableAddress)] as const;

export function addMemberCommands(program: Command): void {
  const member = program.command('member').description("Show or change the cluster's peers.");
  const subcommand = (name: string, description: string, sample = ''): Command =>
    adminCommand(member, name, `quorate member ${name} ${sample}`.trim())
      .description(description)
      .option('--json', 'print JSON');

  subcommand('list', 'Show the members.').action(list);

  subcommand('add', 'Make a seat for a peer that is about to join.', '10.0.0.4:2378')
    .argument('<address>', ...ADDRESS)
    .option('--learner', 'keep it without a vote until `member promote`')
    .action((address: string, options: Options) =>
      change(options, 'add', { address, learner: !!options.learner }, invitation),
    );

  subcommand('remove', 'Remove a peer, which then stops.', '2')
    .argument('<peer>', ...PEER)
    .action((id: number, options: Options) =>
      change(options, 'remove', { id }, () => `Removed peer ${id}. Its data is no longer needed.`),
    );

  subcommand('replace', 'Remove a peer and offer its seat to a new one.', '2 10.0.0.5:2378')
    .argument('<peer>', ...PEER)
    .argument('[address]', `${ADDRESS[0]} (default: the same)`, ADDRESS[1])
    .action((id: number, address: string | undefined, options: Options) =>
      change(options, 'replace', { id, address }, invitation),
    );

  subcommand('promote', 'Give a vote to a learner that has caught up.', '3')
    .argument('<peer>', ...PEER)
    .action((id: number, options: Options) =>
      change(options, 'promote', { id }, () => `Peer ${id} is a voter.`),
    );

  subcommand('update', 'Move a peer, with its data, to another address.', '2 10.0.1.3:2378')
    .argument('<peer>', ...PEER)
    .argument('<address>', ...ADDRESS)
    .action((id: number, address: string, options: Options) =>
      change(options, 'update', { id, address }, () => {
        return `Now restart peer ${id} with --initial-advertise-peer-urls ${address} added to its flags.`;
      }),
    );

  adminCommand(program, 'handover', 'quorate handover', 'quorate handover 2')
    .description('Hand leadership to another voter.')
    .argument('[peer]', 'who is to lead (default: any voter that has caught up)', PEER[1])
    .action(async (id: number | undefined, options: Options) => {
      const { leader } = await askAdmin<{ leader: number }>(options, 'handover', { id });
      print(`Peer ${leader} leads.`);
    });
}

async function list(options: Options): Promise<void> {
  const { findPeer, lackOfLeader } = await import('../../protocols/http/admin-client.ts');
  // A peer that is cut off may have missed changes, so it is asked only if no other will do.
  const { status } = await withPeer(options, 'any peer', (contact) =>
    findPeer(options.endpoints, options.access, lackOfLeader).catch(() => contact),
  );
  const { clusterId, leader, members } = status;
  const heads = [
    'PEER',
    'ADDRESS',
    'CLIENTS',
    'STATE',
    members.some(({ name }) => name) ? 'NAME' : '',
  ];
  const row = ({
    id,
    address,
    clientAddress,
    state,
    name = '',
  }: MemberReport): (string | number)[] => [
    id,
    address,
    clientAddress,
    id === leader ? 'leader' : state,
    name,
  ];
  if (options.json) printJson({ clusterId, leader, members });
  else print(formatTable([heads, ...members.map(row)]));
}

async function change(
  options: Options,
  verb: string,
  fields: object,
  describe: (report: ChangeReport) => string,
): Promise<void> {
  const report = await askAdmin<ChangeReport>(options, `member/${verb}`, fields);
  const { clusterId, member, members } = report;
  if (options.json) printJson({ clusterId, member, members });
  else print(describe(report));
}

function invitation({ member, members }: ChangeReport): string {
  const contacts = members.filter(({ voter }) => voter).map(({ clientAddress }) => clientAddress);
  return `Seat ${member.id} is ready. Start its peer with an empty data directory, adding the others' flags for TLS or --insecure:

  quorate serve --join ${contacts.join(',')} --initial-advertise-peer-urls ${member.address} --data-dir DIR`;
}
