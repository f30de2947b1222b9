/** The JSON settings file, as editors on any system save it. */
import { readFileSync } from 'node:fs';
import { isRecord } from '../../transport/checks.ts';
import { SettingsError, type Source, unknownSetting } from './settings.ts';
import { type Key, ROWS, TABLE } from './table.ts';

export function readSettingsFile(file: string): Source {
  const values: Partial<Record<Key, unknown>> = {};
  for (const [given, value] of Object.entries(parse(file, decode(file, read(file))))) {
    // Editors use this key to find a schema.
    if (given === '$schema') continue;
    const [key] = ROWS.find(([key, { name }]) => given === name || given === key) ?? [];
    if (key === undefined) {
      const names = ROWS.map(([, { name }]) => name);
      throw unknownSetting(given, names, ` in ${file}`);
    }
    if (key in values) {
      throw new SettingsError(`${file} sets both "${TABLE[key].name}" and "${key}": remove one`);
    }
    values[key] = value;
  }
  return { values, label: (key) => `"${TABLE[key].name}" in ${file}` };
}

function read(file: string): Buffer {
  try {
    return readFileSync(file);
  } catch (error) {
    throw new SettingsError(`cannot read the settings file ${file}: ${(error as Error).message}`);
  }
}

/** JSON starts with an ASCII character, so a zero byte shows UTF-16 even without a byte-order mark. */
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
    json = JSON.parse(text);
  } catch (error) {
    const { position, reason } = faultIn(text, error as Error);
    const line = text.slice(0, position).split('\n').length;
    const where = position === undefined ? file : `${file}, line ${line},`;
    throw new SettingsError(`${where} is not valid JSON: ${reason}`);
  }
  if (!isRecord(json)) {
    throw new SettingsError(`${file} must hold one JSON object, such as {"id": 0}`);
  }
  return json;
}

function faultIn(text: string, { message }: Error): { position?: number; reason: string } {
  const comment = /^[ \t]*(\/[/*]|#)/m.exec(text);
  if (comment) return { position: comment.index, reason: 'JSON has no comments' };
  const position = /at position (\d+)/.exec(message)?.[1];
  // The parser may go on to quote the text, which could hold a password.
  const reason = message.includes('"') ? 'a value or a comma is wrong' : message;
  return { position: position === undefined ? undefined : Number(position), reason };
}
