/** `--cipher-suites`, which takes Go's names as etcd does. */
import { OperatorError } from '../../actors/host/operator-error.ts';
import type { Kind } from './values.ts';

/** As in Go, a list may name these, and cannot take any away. */
const OF_TLS_1_3 = [
  'TLS_AES_256_GCM_SHA384',
  'TLS_CHACHA20_POLY1305_SHA256',
  'TLS_AES_128_GCM_SHA256',
];

/** Go still knows these, and Node.js no longer offers them. */
const OBSOLETE = /^TLS_(ECDHE_)?(RSA|ECDSA)_WITH_(RC4_128|3DES_EDE_CBC)_SHA$/;

/** From Go's name to OpenSSL's. */
const OF_TLS_1_2 = new Map<string, string>([
  ...namesOf('RSA', ''),
  ...namesOf('ECDHE_RSA', 'ECDHE-RSA-'),
  ...namesOf('ECDHE_ECDSA', 'ECDHE-ECDSA-'),
]);

function namesOf(exchange: string, prefix: string): [string, string][] {
  const ciphers = {
    AES_128_CBC_SHA: 'AES128-SHA',
    AES_256_CBC_SHA: 'AES256-SHA',
    AES_128_CBC_SHA256: 'AES128-SHA256',
    AES_128_GCM_SHA256: 'AES128-GCM-SHA256',
    AES_256_GCM_SHA384: 'AES256-GCM-SHA384',
    ...(prefix && {
      CHACHA20_POLY1305: 'CHACHA20-POLY1305',
      CHACHA20_POLY1305_SHA256: 'CHACHA20-POLY1305',
    }),
  };
  return Object.entries(ciphers).map(([go, openSsl]) => [
    `TLS_${exchange}_WITH_${go}`,
    prefix + openSsl,
  ]);
}

/** An array, or text with commas. An empty one leaves the choice to Node.js. */
export const cipherSuites: Kind<readonly string[]> = {
  placeholder: 'NAME,...',
  parse(given) {
    const names = String(given).match(/[^\s,]+/g) ?? [];
    for (const name of names) {
      if (OF_TLS_1_2.has(name) || OF_TLS_1_3.includes(name) || OBSOLETE.test(name)) continue;
      throw new OperatorError(
        `expected Go's names, such as TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256, but got ${JSON.stringify(name)}`,
      );
    }
    return names;
  },
};

/** OpenSSL's names for those of TLS 1.2 that can be offered. */
export function offeredOf(names: readonly string[]): string[] {
  return names.flatMap((name) => OF_TLS_1_2.get(name) ?? []);
}

/** As Node.js takes them. With none of TLS 1.2, that version is not spoken. */
export function cipherListOf(names: readonly string[] = []): string | undefined {
  return names.length > 0 ? [...OF_TLS_1_3, ...offeredOf(names)].join(':') : undefined;
}
