/** The kinds of value that a setting may have. Each reads JSON as well as the text of a flag. */
import { fileURLToPath } from 'node:url';
import { inspect } from 'node:util';
import { OperatorError } from '../../actors/host/operator-error.ts';
import {
  asksForPlainText,
  asksForTls,
  formatAddress,
  isWildcard,
  mostReachable,
  parseAddress,
  splitList,
} from './address.ts';
import { absolutePath } from './paths.ts';

const MAX_LISTED = 16;
const SIZE = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i)?)?b?$/;
const UNIT_MS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 } as const;
const TIME_PART = /(\d+(?:\.\d+)?) ?(h|ms|m|s) ?/g;

export interface Kind<Value> {
  /** Stands for the value in `--help`. */
  readonly placeholder: string;
  /** Throws an OperatorError that says what was expected. */
  parse(given: unknown): Value;
}

function refuse(given: unknown, expected: string): never {
  const shown = typeof given === 'string' ? JSON.stringify(given) : inspect(given);
  throw new OperatorError(`expected ${expected}, but got ${shown}`);
}

export function text(placeholder: string): Kind<string> {
  return {
    placeholder,
    parse: (given) =>
      typeof given === 'string' && given.trim() !== '' ? given : refuse(given, 'some text'),
  };
}

/** Text that no message may repeat. */
export const secret: Kind<string> = {
  placeholder: 'TEXT',
  parse(given) {
    if (typeof given === 'string' && given !== '') return given;
    throw new OperatorError('expected some text');
  },
};

/** A path, or a file URL such as `import.meta` gives. */
export function path(placeholder: string): Kind<string> {
  return {
    placeholder,
    parse(given) {
      const isUrl =
        given instanceof URL || (typeof given === 'string' && given.startsWith('file:/'));
      if (!isUrl && typeof given === 'string') return absolutePath(text(placeholder).parse(given));
      try {
        return fileURLToPath(given as URL);
      } catch {
        return refuse(isUrl ? String(given) : given, 'a path or a file URL');
      }
    },
  };
}

export function integer(min: number, max: number, placeholder = 'N'): Kind<number> {
  return {
    placeholder,
    parse(given) {
      const value = typeof given === 'string' && /^\s*\d+\s*$/.test(given) ? Number(given) : given;
      return typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max
        ? value
        : refuse(given, `a whole number from ${min} to ${max}`);
    },
  };
}

/** With an i, a prefix counts in 1,024s, and without it in 1,000s, as in Kubernetes. */
export function bytes(min: number): Kind<number> {
  return {
    placeholder: 'SIZE',
    parse(given) {
      const [, amount, prefix = '', binary] = SIZE.exec(plainText(given).toLowerCase()) ?? [];
      const power = prefix ? 'kmgt'.indexOf(prefix) + 1 : 0;
      const value = Math.round(Number(amount) * (binary ? 1024 : 1000) ** power);
      return value >= min && Number.isSafeInteger(value)
        ? value
        : refuse(given, `${min} or more bytes, as a number or in KiB, MiB or GiB`);
    },
  };
}

/** Reads a time as Go writes it, such as 1m30s. Gives NaN if it is none. */
export function millisecondsIn(text: string): number {
  let ms = 0;
  const rest = text.toLowerCase().replace(TIME_PART, (_, amount, unit: keyof typeof UNIT_MS) => {
    ms += Number(amount) * UNIT_MS[unit];
    return '';
  });
  return text !== '' && rest === '' ? ms : Number.NaN;
}

/** In milliseconds. The unit is required, since a bare 5 could mean either. */
export function duration(minMs: number): Kind<number> {
  return {
    placeholder: 'TIME',
    parse(given) {
      const ms = Math.round(millisecondsIn(plainText(given)));
      return ms >= minMs && ms <= 24 * UNIT_MS.h
        ? ms
        : refuse(given, `a time with its unit, such as 500ms, 10s or 2m, from ${minMs}ms to 24h`);
    },
  };
}

/** A whole number of `unit`, which may also be written as a time in any unit. */
export function timeIn(unit: 'ms' | 's', min: number, max: number): Kind<number> {
  const [placeholder, name] = unit === 'ms' ? ['MS', 'milliseconds'] : ['SECONDS', 'seconds'];
  return {
    placeholder,
    parse(given) {
      const text = plainText(given);
      const ms = Math.round(millisecondsIn(/^\d+$/.test(text) ? text + unit : text));
      const value = ms / UNIT_MS[unit];
      return Number.isInteger(value) && value >= min && value <= max
        ? value
        : refuse(
            given,
            `a whole number of ${name} from ${min} to ${max}, or that time with a unit`,
          );
    },
  };
}

function plainText(given: unknown): string {
  return typeof given === 'string' || typeof given === 'number' ? String(given).trim() : '';
}

export function oneOf<const Choice extends string>(...choices: Choice[]): Kind<Choice> {
  return {
    placeholder: choices.join('|'),
    parse: (given) =>
      choices.find(
        (choice) => typeof given === 'string' && choice === given.trim().toLowerCase(),
      ) ?? refuse(given, `one of ${choices.join(', ')}`),
  };
}

/** As etcd writes it, and empty for the default. */
export const tlsVersion: Kind<string> = {
  placeholder: 'TLS1.2|TLS1.3',
  parse: (given) =>
    typeof given === 'string' && /^(TLS1\.[23])?$/.test(given)
      ? given
      : refuse(given, 'TLS1.2 or TLS1.3'),
};

export const address: Kind<string> = {
  placeholder: 'HOST:PORT',
  parse: (given) =>
    typeof given === 'string' ? formatAddress(parseAddress(given)) : refuse(given, 'HOST:PORT'),
};

/** To listen on. It stays text, with commas between the addresses: see `splitAddresses`. */
export const listeningAddresses: Kind<string> = {
  placeholder: 'HOST:PORT,...',
  parse(given) {
    const items = itemsOf(given).map(onEveryInterface);
    if (isMixed(items)) {
      throw new OperatorError(
        'http:// and https:// cannot be mixed, since all links between peers have TLS or none',
      );
    }
    return [...new Set(items.map(address.parse))].join(',');
  },
};

/** A list with both http:// and https:// keeps its schemes: see `plainAddresses`. */
export const mixedListeningAddresses: Kind<string> = {
  placeholder: listeningAddresses.placeholder,
  parse(given) {
    const items = itemsOf(given).map(onEveryInterface);
    if (!isMixed(items)) return listeningAddresses.parse(items);
    const plain = new Set(items.filter(asksForPlainText).map(address.parse));
    const secure = new Set(items.filter((item) => !asksForPlainText(item)).map(address.parse));
    const both = [...plain].find((each) => secure.has(each));
    if (both) throw new OperatorError(`${both} is listed with TLS and without: give each a port`);
    const urls = (scheme: string, all: Set<string>): string[] =>
      [...all].map((each) => `${scheme}://${each}`);
    return [...urls('https', secure), ...urls('http', plain)].join(',');
  },
};

/** Where one listens, that is what :PORT means. */
function onEveryInterface(item: unknown): unknown {
  if (typeof item !== 'string') return item;
  return item.trim().replace(/^(https?:\/\/)?(?=:\d)/i, (scheme) => `${scheme}0.0.0.0`);
}

function isMixed(items: readonly unknown[]): boolean {
  return asksForTls(items) && asksForPlainText(items);
}

/** One, or a list of which the one that serves best is taken. TLS comes first. */
export const advertisedAddress: Kind<string> = {
  placeholder: 'HOST:PORT,...',
  parse(given) {
    const items = itemsOf(given);
    items.forEach(address.parse);
    return mostReachable((isMixed(items) ? items.filter(asksForTls) : items).map(address.parse));
  },
};

function itemsOf(given: unknown): unknown[] {
  const items = splitList(given);
  if (Array.isArray(items) && items.length >= 1 && items.length <= MAX_LISTED) return items;
  return refuse(given, `1 to ${MAX_LISTED} addresses, each as HOST:PORT`);
}

/** Each keeps its scheme, which says whether that listener uses TLS. With none it does not. */
export function listeningUrls(max: number): Kind<readonly string[]> {
  return {
    placeholder: 'URL,...',
    parse(given) {
      const items = splitList(given);
      if (!Array.isArray(items) || items.length > max) return refuse(given, `up to ${max} URLs`);
      return items
        .map(onEveryInterface)
        .map((item) => `${asksForTls(item) ? 'https' : 'http'}://${address.parse(item)}`);
    },
  };
}

/** A port alone is one of loopback. */
export const localAddress: Kind<string> = {
  placeholder: '[HOST:]PORT',
  parse: (given) => address.parse(/^\d+$/.test(String(given)) ? `127.0.0.1:${given}` : given),
};

export function orOff(kind: Kind<string>): Kind<string> {
  return {
    placeholder: `${kind.placeholder}|off`,
    parse: (given) => (given === 'off' ? given : kind.parse(given)),
  };
}

export const webUrl: Kind<string> = {
  placeholder: 'URL',
  parse: (given) =>
    typeof given === 'string' && /^https?:\/\//.test(given) && URL.canParse(given)
      ? given
      : refuse(given, 'an http:// or https:// URL'),
};

/** A secret that fits in a header. A wrong one is not quoted, since errors are logged. */
export const bearerToken: Kind<string> = {
  placeholder: 'TOKEN',
  parse(given) {
    if (typeof given === 'string' && /^[!-~]{16,256}$/.test(given)) return given;
    throw new OperatorError('expected 16 to 256 ASCII characters with no space among them');
  },
};

/** One that others will dial. */
export const reachableAddress: Kind<string> = {
  placeholder: address.placeholder,
  parse(given) {
    if (String(given).includes(',')) refuse(given, 'one address, since a peer has only one');
    const parsed = address.parse(given);
    return isWildcard(parseAddress(parsed))
      ? refuse(given, 'an address that others can reach')
      : parsed;
  },
};

/** etcd's flags and variables may also have Go's short forms. */
export const boolean: Kind<boolean> = {
  placeholder: 'true|false',
  parse(given) {
    if (typeof given === 'boolean') return given;
    if (typeof given === 'string' && /^[10tf]$/i.test(given)) return /[1t]/i.test(given);
    return oneOf('true', 'false').parse(given) === 'true';
  },
};

/** An array, or text with commas. */
export function addresses(max: number): Kind<string[]> {
  return {
    placeholder: 'HOST:PORT,...',
    parse(given) {
      const items = splitList(given);
      if (!Array.isArray(items) || items.length < 1 || items.length > max) {
        refuse(given, `a list of 1 to ${max} addresses`);
      }
      const list = items.map(address.parse);
      const repeated = list.find((item, place) => list.indexOf(item) !== place);
      if (repeated !== undefined) throw new OperatorError(`${repeated} is listed twice`);
      return list;
    },
  };
}
