/** Reads a settings file in YAML, as etcd's is. */
import { createRequire } from 'node:module';
import { isRecord } from '../../transport/checks.ts';
import { SettingsError } from './settings.ts';

export function parseYaml(file: string, text: string): object {
  // Most commands read no YAML, and settings are read synchronously.
  const yaml: typeof import('yaml') = createRequire(import.meta.url)('yaml');
  const lineCounter = new yaml.LineCounter();
  const document = yaml.parseDocument(text.replace(/\r\n?/g, '\n'), {
    lineCounter,
    merge: true,
    prettyErrors: false,
    logLevel: 'error',
  });
  const [fault] = document.errors;
  if (fault) {
    // The parser's own message may quote the text, which could hold a password.
    const reason = fault.code.toLowerCase().replaceAll('_', ' ');
    const { line } = lineCounter.linePos(fault.pos[0]);
    throw new SettingsError(`${file}, line ${line}, is not valid YAML: ${reason}`);
  }
  yaml.visit(document, {
    Scalar(_, node) {
      // The name 007 is not 7. Templates do write large sizes as 8.589934592e+09.
      if (typeof node.value === 'number' && !node.source?.includes('e+')) node.value = node.source;
    },
  });
  let settings: unknown;
  try {
    settings = document.toJS();
  } catch {
    throw new SettingsError(`${file} has an alias that leads nowhere, or too many: quote any *`);
  }
  if (isRecord(settings)) return settings;
  throw new SettingsError(`${file} must hold lines such as "name: one", or one JSON object`);
}
