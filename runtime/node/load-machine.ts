/** Imports a user's state machine, and refuses one that cannot be replicated. */
import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { pathToFileURL } from 'node:url';
import { OperatorError } from '../../actors/host/operator-error.ts';
import { settingsOf } from '../../machines/state/user/effect-settings.ts';
import type { LoadedMachine } from '../../machines/state/user/layer.ts';
import { HANDLERS, type Machine } from '../../machines/state/user/types.ts';

const MACHINE_ID = /^[\x21-\x7e]{1,100}$/;

export interface MachineFile extends LoadedMachine {
  /** Of the module's text. */
  readonly hash: string;
}

export async function loadMachine(path: string): Promise<MachineFile> {
  try {
    // A checkout on another system may have other line endings.
    const source = (await readFile(path, 'utf8')).replaceAll('\r\n', '\n');
    const machine = machineIn(await import(pathToFileURL(path).href));
    const hash = createHash('sha256').update(source).digest('hex').slice(0, 16);
    return { id: machine.machineId ?? `sha256:${hash}`, machine, hash };
  } catch (cause) {
    throw new OperatorError(`Cannot load the machine ${path}: ${reasonOf(cause)}`, { cause });
  }
}

/** The module's exports, or its default export, which is where CommonJS puts them. */
export function machineIn(module: object): Machine {
  type Exports = Partial<Record<keyof Machine, unknown>> & { default?: Exports };
  const named: Exports = module;
  const found = named.apply || typeof named.default !== 'object' ? named : (named.default ?? {});
  const { effects, machineId = named.machineId } = found;
  const functions = [...HANDLERS, 'query' as const]
    .filter((name) => name === 'apply' || found[name] !== undefined)
    .map((name) => {
      checkFunction(name, found[name]);
      return [name, (found[name] as Machine['apply']).bind(found)];
    });
  for (const [name, effect] of Object.entries(effects ?? {})) settingsOf(name, effect);
  if (machineId !== undefined && !(typeof machineId === 'string' && MACHINE_ID.test(machineId))) {
    throw new TypeError('its machineId must be 1 to 100 ASCII characters with no space');
  }
  return { ...Object.fromEntries(functions), effects, machineId };
}

function checkFunction(name: string, value: unknown): void {
  if (typeof value !== 'function') throw new TypeError(`it must export a function named ${name}`);
  if (Symbol.toStringTag in value) {
    throw new TypeError(`its ${name} must be synchronous, and neither async nor a generator`);
  }
}

function reasonOf(cause: unknown): string {
  if (!(cause instanceof Error)) return String(cause);
  const { code } = cause as NodeJS.ErrnoException;
  if (code === 'ENOENT') return cause.message;
  if (code !== 'ERR_UNKNOWN_FILE_EXTENSION') return `${cause.name}: ${cause.message}`;
  return `Node.js ${process.versions.node} cannot import it. Compile it, and give the JavaScript file`;
}
