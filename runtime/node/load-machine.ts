/** Imports a user's state machine, and refuses one that cannot be replicated. */
import { createHash } from 'node:crypto';
import { readFile, realpath } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { OperatorError } from '../../actors/host/operator-error.ts';
import { settingsOf } from '../../machines/state/user/effect-settings.ts';
import { HANDLERS, type Machine } from '../../machines/state/user/types.ts';
import {
  type LoadedMachine,
  loadedMachine,
  MAX_VERSIONS,
} from '../../machines/state/user/versions.ts';
import { digestOfCode } from './code-digest.ts';
import { importModule, reasonOf } from './import-module.ts';
import { installStepSources } from './step-sources.ts';
import { moduleAt } from './typescript/files.ts';

const MACHINE_ID = /^[\x21-\x7e]{1,100}$/;
const CODE = /^[0-9a-f]{16}$/;
const MODULE_PATH = /^\.\.?\/.*\.[cm]?[jt]s$/;

type Exports = Partial<Record<keyof Machine, unknown>> & { default?: Exports };

/** With the versions that it carries. */
export async function loadMachine(path: string, depth = 1): Promise<LoadedMachine> {
  try {
    // A checkout on another system may have other line endings.
    const source = (await readFile(path, 'utf8')).replaceAll('\r\n', '\n');
    const code = digestOfCode(path);
    installStepSources();
    const machine = machineIn(await importModule(path));
    const hash = createHash('sha256').update(source).digest('hex').slice(0, 16);
    if (machine.previous === undefined) return loadedMachine(machine, code, undefined, hash);
    const file = await realpath(path);
    const previous = moduleAt(resolve(dirname(file), machine.previous));
    if (previous === file) throw new TypeError('its previous must be another file than itself');
    if (depth === MAX_VERSIONS) throw new RangeError(`it carries over ${MAX_VERSIONS} versions`);
    return loadedMachine(machine, code, await loadMachine(previous, depth + 1));
  } catch (cause) {
    if (cause instanceof OperatorError) throw cause;
    const what = depth === 1 ? 'the machine' : "the machine's previous version";
    throw new OperatorError(`Cannot load ${what} ${path}: ${reasonOf(cause, path)}`, { cause });
  }
}

/** The module's exports, or its default export, which is where CommonJS puts them. */
export function machineIn(module: object): Machine {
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
  const { statecharts } = found.apply as Pick<Machine, 'statecharts'>;
  const version = versionIn(found, named);
  return { ...Object.fromEntries(functions), effects, machineId, statecharts, ...version };
}

/** A module with no machineVersion may use the other names for purposes of its own. */
function versionIn(found: Exports, named: Exports): Partial<Machine> {
  const {
    machineVersion = named.machineVersion,
    previous = named.previous,
    migrate = named.migrate,
    sameCodeAs = named.sameCodeAs,
  } = found;
  const lineage = (found.lineage as Machine['lineage'])?.carrying && found.lineage;
  const isPath = typeof previous === 'string' && MODULE_PATH.test(previous);
  const isDigest = typeof sameCodeAs === 'string' && CODE.test(sameCodeAs);
  if (machineVersion === undefined) {
    if (isPath) throw new TypeError('it has a previous, so it must declare its machineVersion');
    return { lineage, ...(isDigest && { sameCodeAs }) } as Partial<Machine>;
  }
  if (!Number.isSafeInteger(machineVersion) || (machineVersion as number) < 1) {
    throw new TypeError('its machineVersion must be a whole number, 1 or more');
  }
  if (previous !== undefined && !isPath) {
    throw new TypeError("its previous must be the relative path of a module, such as './v1.js'");
  }
  if (sameCodeAs !== undefined && !isDigest) {
    throw new TypeError('its sameCodeAs must be the 16 hexadecimal digits of a digest');
  }
  if (migrate !== undefined) checkFunction('migrate', migrate);
  if (migrate && lineage) {
    throw new TypeError(
      'its exported migrate would never run: give durableActors the option migrate: { CHART() {} }',
    );
  }
  const bound = (migrate as Machine['migrate'])?.bind(found);
  return { machineVersion, previous, migrate: bound, sameCodeAs, lineage } as Partial<Machine>;
}

function checkFunction(name: string, value: unknown): void {
  if (typeof value !== 'function') throw new TypeError(`it must export a function named ${name}`);
  if (Symbol.toStringTag in value) {
    throw new TypeError(`its ${name} must be synchronous, and neither async nor a generator`);
  }
}
