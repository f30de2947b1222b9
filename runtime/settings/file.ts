/** The settings file, in JSON or in YAML, as editors on any system save it. */
import { readFileSync } from 'node:fs';
import { isRecord } from '../../transport/checks.ts';
import { ETCD_FLAGS } from './etcd-flags.ts';
import { SettingsError, unknownSetting } from './settings.ts';
import { keyNamed, ROWS, TABLE } from './table.ts';
import { boolean } from './values.ts';
import { parseYaml } from './yaml.ts';

/** One place that settings come from, by the names of their flags. */
export interface Place {
  read(name: string): unknown;
  spell(name: string): string;
}

/** etcd's file has the TLS flags in two sections. This gives the flag of a key in each. */
const SECTIONS: Readonly<Record<string, (key: string) => string>> = {
  'client-transport-security': (key) => key.replace(/^allowed-/, 'client-cert-allowed-'),
  'peer-transport-security': (key) => `peer-${key.replace(/^allowed-/, 'cert-allowed-')}`,
};

/** etcd reads YAML 1.1, in which these are booleans. */
const YAML_BOOLEANS = new Map([
  ...['yes', 'y', 'on'].map((word) => [word, true] as const),
  ...['no', 'n', 'off'].map((word) => [word, false] as const),
]);

export function readSettingsFile(file: string): Place {
  const text = decode(file, read(file));
  const isYaml = /\.ya?ml$/i.test(file) || !(/\.jsonc?$/i.test(file) || /^\s*[{[/]/.test(text));
  const found = new Map<string, { given: string; value: unknown }>();
  for (const [given, flag, value] of entriesOf(file, (isYaml ? parseYaml : parse)(file, text))) {
    // Editors use the one to find a schema, and etcd's sample leaves many settings empty.
    if (given === '$schema' || (isYaml && isEmpty(value) && isKnown(flag))) continue;
    const key = keyNamed(flag);
    const row = key && TABLE[key];
    if (!isKnown(flag)) {
      const names = ROWS.map(([, { name }]) => name);
      throw unknownSetting(given, names, ` in ${file}`);
    }
    const name = row?.name ?? flag;
    const twin = found.get(name);
    if (twin)
      throw new SettingsError(`${file} sets both "${twin.given}" and "${given}": remove one`);
    const word = isYaml && row?.kind === boolean ? String(value).toLowerCase() : '';
    found.set(name, { given, value: YAML_BOOLEANS.get(word) ?? value });
  }
  return {
    read: (name) => found.get(name)?.value,
    spell: (name) => `"${found.get(name)?.given ?? name}" in ${file}`,
  };
}

function* entriesOf(file: string, settings: object): Generator<[string, string, unknown]> {
  for (const [given, value] of Object.entries(settings)) {
    const flagOf = Object.hasOwn(SECTIONS, given) ? SECTIONS[given] : undefined;
    if (!flagOf) {
      yield [given, given, value];
    } else if (isRecord(value)) {
      for (const [key, inner] of Object.entries(value)) {
        // etcd has this key in both sections, and reads it in one.
        if (key === 'allowed-cn' && isEmpty(inner)) continue;
        const flag = flagOf(key);
        yield [`${given}.${key}`, flag, flag === 'peer-cert-allowed-cn' ? String(inner) : inner];
      }
    } else if (!isEmpty(value)) {
      throw new SettingsError(`"${given}" in ${file} must hold keys such as cert-file`);
    }
  }
}

function isKnown(flag: string): boolean {
  return ETCD_FLAGS.has(flag) || keyNamed(flag) !== undefined;
}

function isEmpty(value: unknown): boolean {
  return value === null || value === '' || (Array.isArray(value) && value.length === 0);
}

function read(file: string): Buffer {
  try {
    return readFileSync(file);
  } catch (error) {
    throw new SettingsError(`cannot read the settings file ${file}: ${(error as Error).message}`);
  }
}

/** The file starts with an ASCII character, so a zero byte shows UTF-16 even without a byte-order mark. */
function decode(file: string, bytes: Buffer): string {
  const bigEndian = bytes[0] === 0xfe || bytes[0] === 0;
  const littleEndian = bytes[0] === 0xff || bytes[1] === 0;
  const encoding = bigEndian ? 'utf-16be' : littleEndian ? 'utf-16le' : 'utf-8';
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    if (!text.includes('\0')) return text;
  } catch {
    // Guessing a code page could put the data in a directory of another name.
  }
  throw new SettingsError(`${file} is neither UTF-8 nor UTF-16: save it as UTF-8`);
}

function parse(file: string, text: string): object {
  let json: unknown;
  try {
    json = JSON.parse(strictJson(text));
  } catch (error) {
    const { position, reason } = faultIn(error as Error);
    const line = text.slice(0, position).split('\n').length;
    const where = position === undefined ? file : `${file}, line ${line},`;
    throw new SettingsError(`${where} is not valid JSON: ${reason}`);
  }
  if (!isRecord(json)) {
    throw new SettingsError(`${file} must hold one JSON object, such as {"id": 0}`);
  }
  return json;
}

/** Blanks out comments and trailing commas, so that every position stays. */
function strictJson(text: string): string {
  const blank = (found: string): string => (found[0] === '"' ? found : found.replace(/\S/g, ' '));
  return text
    .replace(/"(?:[^"\\]|\\.)*"|(?:\/\/|#).*|\/\*[\s\S]*?\*\//g, blank)
    .replace(/"(?:[^"\\]|\\.)*"|,(?=\s*[\]}])/g, blank);
}

function faultIn({ message }: Error): { position?: number; reason: string } {
  const position = /at position (\d+)/.exec(message)?.[1];
  // The parser may go on to quote the text, which could hold a password.
  const reason = message.includes('"') ? 'a value or a comma is wrong' : message;
  return { position: position === undefined ? undefined : Number(position), reason };
}
