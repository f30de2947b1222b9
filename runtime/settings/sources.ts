/** Gathers a peer's settings from its flags, its variables and its file, in that precedence. */
import { readSettingsFile } from './file.ts';
import {
  mergeSettings,
  type Options,
  type Settings,
  SettingsError,
  type Source,
} from './settings.ts';
import { suggest } from './suggest.ts';
import { ROWS, TABLE, VARIABLE_PREFIX, variableOf } from './table.ts';

export const CONFIG_FILE = 'config-file';

/** Client commands read these, and may well share a shell with a peer. */
const CLIENT_NAMES = ['endpoints', 'command-timeout'];

type Texts = Readonly<Record<string, string | undefined>>;

/** `flags` are keyed by their names, without the leading dashes. */
export function loadSettings(flags: Texts, environment: Texts, defaults: Options = {}): Settings {
  // An empty variable counts as unset, as shells and unit files expect.
  const variable = (name: string): string | undefined => environment[variableOf(name)] || undefined;
  const file = flags[CONFIG_FILE] ?? variable(CONFIG_FILE);
  return mergeSettings([
    sourceOf(
      (name) => flags[name],
      (name) => `--${name}`,
    ),
    sourceOf(variable, variableOf),
    ...(file === undefined ? [] : [readSettingsFile(file)]),
    { values: defaults, label: (key) => `--${TABLE[key].name}` },
  ]);
}

function sourceOf(read: (name: string) => unknown, spell: (name: string) => string): Source {
  return {
    values: Object.fromEntries(ROWS.map(([key, { name }]) => [key, read(name)])),
    label: (key) => spell(TABLE[key].name),
  };
}

/**
 * Refuses a misspelt variable, and returns those that resemble no setting. They are no error,
 * because Kubernetes sets QUORATE_PORT and others beside any service named quorate.
 */
export function checkVariables(environment: Texts): string[] {
  const names = [...ROWS.map(([, { name }]) => name), CONFIG_FILE, ...CLIENT_NAMES];
  const known = names.map(variableOf);
  const strangers = Object.keys(environment).filter(
    (variable) => variable.startsWith(VARIABLE_PREFIX) && !known.includes(variable),
  );
  for (const variable of strangers) {
    const meant = suggest(variable.slice(VARIABLE_PREFIX.length), names);
    if (meant !== undefined) {
      throw new SettingsError(`unknown variable ${variable}. Did you mean ${variableOf(meant)}?`);
    }
  }
  return strangers;
}
