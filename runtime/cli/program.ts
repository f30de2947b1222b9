/** The `quorate` command. Each subcommand imports what is heavy only when it runs. */
import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { checkVariables } from '../settings/sources.ts';
import { VARIABLE_PREFIX } from '../settings/table.ts';
import { addAuthCommands } from './commands/auth.ts';
import { addBench } from './commands/bench.ts';
import { addDev } from './commands/dev.ts';
import { addInspect } from './commands/inspect.ts';
import { addKeyCommands } from './commands/keys.ts';
import { addLock } from './commands/lock.ts';
import { addMemberCommands } from './commands/member.ts';
import { addServe } from './commands/serve.ts';
import { addSettings } from './commands/settings.ts';
import { addSimulate } from './commands/simulate.ts';
import { addSnapshotCommands } from './commands/snapshot.ts';
import { addStatus } from './commands/status.ts';
import { checkCommonMistakes } from './common-mistakes.ts';
import { describeFailure, EXIT, exitCodeOf } from './exit.ts';
import { withGoFlags } from './go-flags.ts';
import { examples } from './options.ts';
import { printable, tell } from './terminal.ts';

const COMMANDS: readonly ((program: Command) => void)[] = [
  addServe,
  addDev,
  addKeyCommands,
  addLock,
  addStatus,
  addSettings,
  addMemberCommands,
  addAuthCommands,
  addSnapshotCommands,
  addBench,
  addSimulate,
  addInspect,
];

const EXIT_CODES = `
Exit codes:
  ${EXIT.ok}  done
  ${EXIT.failed}  failed
  ${EXIT.usage}  a wrong argument or setting
  ${EXIT.notFound}  key not found
  ${EXIT.unavailable}  the cluster was unavailable, and nothing took effect
  ${EXIT.unknown}  the write may or may not have taken effect`;

export function createProgram(): Command {
  // This file runs from dist/runtime/cli/.
  const { version } = createRequire(import.meta.url)('../../../package.json');
  const program = new Command('quorate')
    .description('A linearizable key-value store, replicated by MultiPaxos.')
    .version(version)
    .exitOverride()
    .configureHelp({ minWidthToWrap: 30 })
    .configureOutput({ outputError: (text, write) => write(printable(text)) })
    .showHelpAfterError('(add --help for usage)')
    .hook('preAction', () => void checkVariables(process.env))
    .addHelpText('after', examples('quorate dev', 'quorate put greeting hello', 'quorate status'))
    .addHelpText('after', EXIT_CODES);
  for (const add of COMMANDS) add(program);
  return program;
}

/** The parser would take an empty variable for a value. */
function unsetEmptyVariables(): void {
  for (const [name, value] of Object.entries(process.env)) {
    if (name.startsWith(VARIABLE_PREFIX) && value === '') delete process.env[name];
  }
}

export async function run(argv: readonly string[]): Promise<void> {
  // A reader that leaves early, as `head` does, is no failure. A full disk is.
  process.stdout.on('error', ({ code, message }: NodeJS.ErrnoException) => {
    if (code === 'EPIPE') return;
    tell(`error: cannot write the output: ${message}`);
    process.exitCode = EXIT.failed;
  });
  process.stderr.on('error', () => {});
  try {
    unsetEmptyVariables();
    const program = createProgram();
    checkCommonMistakes(program, argv.slice(2));
    await program.parseAsync([...argv.slice(0, 2), ...withGoFlags(program, argv.slice(2))]);
  } catch (error) {
    if (error instanceof CommanderError) {
      process.exitCode = error.exitCode === 0 ? EXIT.ok : EXIT.usage;
    } else {
      tell(`error: ${describeFailure(error)}`);
      process.exitCode = exitCodeOf(error);
    }
  }
}
