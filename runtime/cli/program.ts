/** The `quorate` command. It loads only the subcommand that is named, and that only what it runs. */
import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { checkVariables } from '../settings/sources.ts';
import { VARIABLE_PREFIX } from '../settings/table.ts';
import { checkCommonMistakes } from './common-mistakes.ts';
import { describeFailure, EXIT, exitCodeOf } from './exit.ts';
import { withGoFlags } from './go-flags.ts';
import { examples } from './options.ts';
import { printable, tell } from './terminal.ts';

type Add = (program: Command) => void;

/** The subcommands that each module adds, in the order of the help. */
const MODULES: readonly (readonly [names: readonly string[], load: () => Promise<Add>])[] = [
  [['serve'], async () => (await import('./commands/serve.ts')).addServe],
  [['dev'], async () => (await import('./commands/dev.ts')).addDev],
  [['get', 'put', 'del', 'watch'], async () => (await import('./commands/keys.ts')).addKeyCommands],
  [['lock'], async () => (await import('./commands/lock.ts')).addLock],
  [
    ['submit', 'read', 'actor'],
    async () => (await import('./commands/machine.ts')).addMachineCommands,
  ],
  [['status'], async () => (await import('./commands/status.ts')).addStatus],
  [['settings'], async () => (await import('./commands/settings.ts')).addSettings],
  [['member', 'handover'], async () => (await import('./commands/member.ts')).addMemberCommands],
  [['user', 'role', 'auth'], async () => (await import('./commands/auth.ts')).addAuthCommands],
  [['snapshot'], async () => (await import('./commands/snapshot.ts')).addSnapshotCommands],
  [['bench'], async () => (await import('./commands/bench.ts')).addBench],
  [['simulate'], async () => (await import('./commands/simulate.ts')).addSimulate],
  [['check'], async () => (await import('./commands/check.ts')).addCheck],
  [['inspect'], async () => (await import('./commands/inspect.ts')).addInspect],
];

const EXIT_CODES = `
Exit codes:
  ${EXIT.ok}  done
  ${EXIT.failed}  failed
  ${EXIT.usage}  a wrong argument or setting
  ${EXIT.notFound}  key or instance not found
  ${EXIT.unavailable}  the cluster was unavailable, and nothing took effect
  ${EXIT.unknown}  the write may or may not have taken effect
  ${EXIT.unfinished}  a limit stopped the model checker`;

/** With no name, or one that is no subcommand's, it has them all, for the help and suggestions. */
export async function createProgram(name = ''): Promise<Command> {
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
  const named = MODULES.find(([names]) => names.includes(name));
  for (const [, load] of named ? [named] : MODULES) (await load())(program);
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
    const program = await createProgram(argv[2]);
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
