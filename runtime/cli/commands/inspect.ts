import type { Command } from 'commander';
import { parseAddress } from '../../settings/address.ts';
import { TABLE, variableOf } from '../../settings/table.ts';
import { localAddress } from '../../settings/values.ts';
import { CommandError } from '../exit.ts';
import { checkedOption, DEV_PORT, examples, settingOption } from '../options.ts';
import { stopSignal } from '../signals.ts';
import { print } from '../terminal.ts';

interface InspectOptions {
  readonly inspect?: string;
  readonly inspectToken?: string;
}

/** One below the page of `quorate dev`, so that both can be open. */
const DEFAULT_PORT = DEV_PORT - 2;

export function addInspect(program: Command): void {
  const help = `where to serve the page (default: 127.0.0.1:${DEFAULT_PORT}, or any free port)`;
  program
    .command('inspect')
    .description("Step through a simulated run or a model checker's counterexample in a browser.")
    .argument('<trace>', 'a file written by quorate simulate --trace, quorate check or checkChart')
    .addOption(checkedOption({ name: 'inspect', kind: localAddress, help }))
    .addOption(settingOption(TABLE.inspectToken).env(variableOf(TABLE.inspectToken.name)))
    .addHelpText(
      'after',
      examples('quorate simulate --seed 7 --trace seed-7.json', 'quorate inspect seed-7.json'),
    )
    .action(inspect);
}

/** Checked here because the argument parser would quote it. */
function checkToken(token: string | undefined): string | undefined {
  try {
    return token ? TABLE.inspectToken.kind.parse(token) : undefined;
  } catch (error) {
    throw new CommandError('usage', `--inspect-token: ${(error as Error).message}`);
  }
}

async function inspect(file: string, options: InspectOptions): Promise<void> {
  const { readTrace } = await import('../../trace/file.ts');
  const { traceSource } = await import('../../inspector/sources/trace.ts');
  const { openInspector } = await import('../../inspector/server/server.ts');
  const trace = await readTrace(file);
  const inspector = await openInspector(traceSource(trace), {
    address: parseAddress(options.inspect ?? `127.0.0.1:${DEFAULT_PORT}`),
    mayMove: options.inspect === undefined,
    token: checkToken(options.inspectToken),
  });
  const stopped = stopSignal();
  print(
    `${trace.title}: ${trace.steps.length} steps. Ctrl-C stops the page.\n\n  ${inspector.url}`,
  );
  await stopped;
  await inspector.close();
}
