/** `lock`: holds a lock while a command runs, or until it is stopped. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';
import type { Command } from 'commander';
import type { Lock } from '../../client/types.ts';
import { at, onAbort } from '../../client/waiting.ts';
import { duration, integer } from '../../settings/values.ts';
import { withClient } from '../client.ts';
import { CommandError } from '../exit.ts';
import { addClientOptions, type ClientOptions, checkedOption, examples } from '../options.ts';
import { SENDS_SIGNALS, STOP_SIGNALS, stopSignal } from '../signals.ts';
import { print, printJson, tell } from '../terminal.ts';

/** Of the TTL. A lost lock is signalled with a tenth left, and the command must be gone by its end. */
const GRACE_FRACTION = 0.05;

interface Flags extends ClientOptions {
  readonly ttl: number;
  readonly wait?: number;
  readonly json?: boolean;
}

export function addLock(program: Command): void {
  const ttl = { name: 'ttl', kind: integer(2, 86_400, 'SECONDS'), default: '10' };
  const wait = { name: 'wait', kind: duration(1) };
  addClientOptions(program.command('lock'))
    .description('Hold a lock while a command runs, or until stopped.')
    .argument('<name>')
    .argument('[command...]', 'gets QUORATE_LOCK_TOKEN and QUORATE_LOCK_KEY in its environment')
    .addOption(checkedOption({ ...ttl, help: 'how long the lock outlives this process' }))
    .addOption(checkedOption({ ...wait, help: 'how long to wait for it (default: for ever)' }))
    .option('--json', 'with no command, print the key and the token as JSON')
    .showHelpAfterError('(put -- before a command that has flags, or add --help for usage)')
    .addHelpText('after', examples('quorate lock backup -- tar -czf backup.tgz data'))
    .action(lock);
}

function lock(name: string, command: string[], flags: Flags): Promise<void> {
  return withClient(flags, async (db) => {
    const stopping = new AbortController();
    const stopped = stopSignal().then(() => stopping.abort());
    const { signal } = stopping;
    const held = await db.lock(name, { ttlSeconds: flags.ttl, timeoutMs: flags.wait, signal });
    try {
      if (command.length > 0) {
        process.exitCode = await runHolding(held, command, flags.ttl * 1000 * GRACE_FRACTION);
      } else {
        if (flags.json) printJson({ key: String(held.key), token: held.token });
        else print(`${held.key} ${held.token}`);
        await Promise.race([stopped, once(held.signal, 'abort')]);
      }
      if (held.signal.aborted) {
        throw new CommandError('failed', `lost the lock: ${held.signal.reason.message}`);
      }
    } finally {
      await held.release().catch(() => tell('The lock will be free when its lease runs out.'));
    }
  });
}

/** Returns the command's exit code, as a shell would give it. */
async function runHolding(held: Lock, command: string[], graceMs: number): Promise<number> {
  const [file = '', ...args] = command;
  const variables = { QUORATE_LOCK_TOKEN: String(held.token), QUORATE_LOCK_KEY: String(held.key) };
  const child = spawn(file, args, { stdio: 'inherit', env: { ...process.env, ...variables } });
  // This process must outlive the command, so signals go to the command, however many there are.
  for (const signal of STOP_SIGNALS) {
    process.removeAllListeners(signal).on(signal, () => SENDS_SIGNALS && child.kill(signal));
  }
  let stopKilling = (): void => {};
  const stopListening = onAbort(held.signal, () => {
    child.kill('SIGTERM');
    stopKilling = at(performance.now() + graceMs, () => child.kill('SIGKILL'));
  });
  try {
    const [code, signal] = await once(child, 'exit');
    return code ?? 128 + constants.signals[signal as NodeJS.Signals];
  } catch (error) {
    throw new CommandError('failed', `cannot run ${file}: ${(error as Error).message}`);
  } finally {
    stopListening();
    stopKilling();
  }
}
