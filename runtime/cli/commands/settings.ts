import type { Command } from 'commander';
import type { ClusterSettings } from '../../client/types.ts';
import { CLUSTER_ROWS, type ClusterFlags, clusterSettingsOf } from '../../settings/cluster.ts';
import { withClient } from '../client.ts';
import { CommandError } from '../exit.ts';
import { addClientOptions, type ClientOptions, checkedOption, examples } from '../options.ts';
import { formatTable, print, printJson } from '../terminal.ts';

type Flags = ClientOptions & ClusterFlags & { readonly json?: boolean };

export function addSettings(program: Command): void {
  const command = program
    .command('settings')
    .description("Show the cluster's quota, history and request limits, or change those given.");
  for (const row of Object.values(CLUSTER_ROWS)) {
    // What is not given stays as it is.
    command.addOption(checkedOption({ ...row, help: row.help.replace(/ \(default: .*/, '') }));
  }
  addClientOptions(command)
    .option('--json', 'print JSON')
    .addHelpText(
      'after',
      examples('quorate settings', 'quorate settings --quota-backend-bytes 8GiB'),
    )
    .action(settings);
}

function settings(flags: Flags): Promise<void> {
  const changes = changesOf(flags);
  return withClient(flags, async (db) => {
    const now = await (Object.keys(changes).length > 0 ? db.configure(changes) : db.settings());
    if (flags.json) printJson(now);
    else print(formatTable([['SETTING', 'VALUE'], ...Object.entries(now)]));
  });
}

function changesOf(flags: Flags): Partial<ClusterSettings> {
  if (flags.autoCompactionMode && flags.autoCompactionRetention === undefined) {
    throw new CommandError('usage', '--auto-compaction-mode needs --auto-compaction-retention');
  }
  try {
    return clusterSettingsOf(flags);
  } catch (error) {
    throw new CommandError('usage', `--auto-compaction-retention: ${(error as Error).message}`);
  }
}
