import { type Command, Option } from 'commander';
import { InUseError } from '../../../actors/storage/data-directory/in-use.ts';
import { dismissal, obeyParent } from '../../dev/control.ts';
import { createLogger } from '../../logger.ts';
import type { Claim } from '../../node/claim.ts';
import type { Peer } from '../../node/peer.ts';
import { runWithReplacement } from '../../node/replacement.ts';
import { ETCD_FLAGS } from '../../settings/etcd-flags.ts';
import type { Settings } from '../../settings/settings.ts';
import { sizesFor } from '../../settings/sizes.ts';
import { checkVariables, loadSettings } from '../../settings/sources.ts';
import { ROWS } from '../../settings/table.ts';
import { describeFailure, EXIT, exitCodeOf } from '../exit.ts';
import { addSourceOptions, examples, givenFlags, settingOption } from '../options.ts';
import { stopSignal } from '../signals.ts';
import { tell } from '../terminal.ts';
import { collectLessOften, optimiseSooner } from '../v8-flags.ts';

/** A peer that takes longer to stop is killed, which loses nothing that it acknowledged. */
const MAX_STOP_MS = 10_000;

const HELP = `
Each flag is also a variable (--data-dir is QUORATE_DATA_DIR) and a key of the file
("data-dir"). A flag overrides a variable, and a variable overrides the file.
etcd's other flags are taken too: each is ignored with a warning, or refused with the reason.
${examples(
  'quorate serve --id 0 --peers 127.0.0.1:2378,127.0.0.1:2380,127.0.0.1:2382 --data-dir data/0',
  'quorate serve --peers 127.0.0.1:2378 --durability memory',
  'quorate serve --join 127.0.0.1:2379 --initial-advertise-peer-urls 127.0.0.1:2384 --data-dir data/3',
  'quorate serve --name a --initial-cluster a=http://127.0.0.1:2380,b=http://127.0.0.2:2380 --data-dir a',
  'QUORATE_ID=1 quorate serve --config-file cluster.json',
)}`;

export function addServe(program: Command): void {
  const command = program.command('serve').description('Run one peer of a cluster.');
  for (const [, row] of ROWS) command.addOption(settingOption(row));
  for (const name of ETCD_FLAGS.keys()) {
    command.addOption(new Option(`--${name} [VALUE]`).preset('true').hideHelp());
  }
  addSourceOptions(command)
    .addHelpText('after', HELP)
    .action(() => {
      const warnings: string[] = [];
      const warn = (message: string): void => void warnings.push(message);
      return serve(loadSettings(givenFlags(command), process.env, {}, warn), warnings);
    });
}

async function serve(settings: Settings, warnings: readonly string[]): Promise<never> {
  const stopWanted = Promise.race([stopSignal(), dismissal()]);
  const stopping = new AbortController();
  void stopWanted.then(() => {
    stopping.abort();
    setTimeout(() => process.kill(process.pid, 'SIGKILL'), MAX_STOP_MS);
  });
  const { startPeer } = await import('../../node/peer.ts');
  let logger = createLogger(settings);
  for (const warning of warnings) logger.warn(warning);
  for (const variable of checkVariables(process.env)) {
    logger.warn({ variable }, 'ignoring a variable that is not a setting');
  }
  const { memoryBytes } = sizesFor(settings);
  collectLessOften(memoryBytes);
  let current: Peer | undefined;
  const live = async (claim: Claim): Promise<void> => {
    const peer = await startPeer(settings, claim);
    // The settings of a peer that joins do not have its seat.
    logger = createLogger({ ...settings, id: peer.seat });
    optimiseSooner();
    const { listenPeer, listenClient, durability, dataDir } = settings;
    const { pid } = process;
    logger.info({ listenPeer, listenClient, durability, dataDir, memoryBytes, pid }, 'serving');
    if (!current) obeyParent(() => current);
    current = peer;
    logger.info({ reason: await Promise.race([stopWanted, peer.stopped]) }, 'stopping');
    await Promise.all([peer.stop(), peer.stopped]);
  };
  try {
    await runWithReplacement(settings, {
      live,
      describe: describeFailure,
      signal: stopping.signal,
    });
    logger.info('stopped');
    process.exit(EXIT.ok);
  } catch (error) {
    const fault = error instanceof InUseError ? InUseError.fault : undefined;
    if (settings.logLevel === 'silent') tell(`error: ${describeFailure(error)}`);
    else logger.fatal({ fault }, describeFailure(error));
    process.exit(exitCodeOf(error));
  }
}
