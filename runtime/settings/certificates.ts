/** Reads certificates and keys, and says what is wrong with them before any connection can fail. */
import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import { type Certificates, reasonOf } from '../../transport/tls.ts';
import type { Logger } from '../logger.ts';
import { SettingsError } from './settings.ts';

/** A flag, and the path that it was given, if any. */
export type Given = readonly [flag: string, path: string | undefined];

const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;
const PEM_BLOCK = /-----BEGIN ([A-Z0-9 ]+)-----[^-]+-----END \1-----/g;
const PARTS = ['ca', 'cert', 'key'] as const;
/** Files that were refused are judged again this often, since one may only be too early. */
const RETRY_MS = 1000;

export type Files = Record<keyof Certificates, Given>;
type Texts = Partial<Record<keyof Certificates, string>>;

export function readCertificates(files: Files): Certificates {
  return check(files, readAll(files));
}

/**
 * Gives the latest set of files that was whole and sound. It compares their contents, so it needs
 * no word from the file system, and it makes no difference how they were replaced.
 */
export function followCertificates(
  files: Files,
  first: Certificates,
  logger: Pick<Logger, 'info' | 'warn'>,
): () => Certificates {
  let current = first;
  let refused: { texts?: Texts; reason: string; atMs: number } | undefined;
  return () => {
    let texts: Texts | undefined;
    try {
      texts = readAll(files);
      if (refused && isSame(texts, refused.texts) && Date.now() - refused.atMs < RETRY_MS) {
        return current;
      }
      if (!isSame(texts, current)) {
        for (const part of PARTS) checkWhole(files[part], texts[part]);
        current = check(files, texts);
        logger.info({ file: files.cert[1] }, 'took up renewed certificates');
      }
      refused = undefined;
    } catch (error) {
      const reason = reasonOf(error as Error);
      if (reason !== refused?.reason) logger.warn({ reason }, 'keeping the certificates in use');
      refused = { texts, reason, atMs: Date.now() };
    }
    return current;
  };
}

function isSame(a: Certificates, b: Certificates | undefined): boolean {
  return PARTS.every((part) => a[part] === b?.[part]);
}

/** A chain or a list of authorities that is cut short would pass for a shorter one. */
function checkWhole(given: Given, text = ''): void {
  const rest = text.replace(PEM_BLOCK, '\n');
  if (/-----BEGIN|^-{1,5}[BEGI]*$(?![\s\S])/m.test(rest)) refuse(given, 'ends within a PEM block');
}

function readAll(files: Files): Texts {
  return { ca: read(files.ca), cert: read(files.cert), key: read(files.key) };
}

function check(files: Files, { ca, cert, key }: Texts): Certificates {
  if ((cert === undefined) !== (key === undefined)) {
    throw new SettingsError(`${files.cert[0]} and ${files.key[0]} go together: give both`);
  }
  if (ca !== undefined) {
    // While an authority is being replaced, the file may still hold the one that has expired.
    const authorities = parse(files.ca, ca);
    if (authorities.every(lapseOf)) refuse(files.ca, lapseOf(authorities[0]) as string);
  }
  if (cert !== undefined && key !== undefined) {
    const [own] = parse(files.cert, cert);
    const lapse = lapseOf(own);
    if (lapse) refuse(files.cert, lapse);
    if (!own.checkPrivateKey(parseKey(files.key, key))) {
      refuse(files.key, `is not the key of the certificate in ${files.cert[1]}: give a pair`);
    }
    try {
      createSecureContext({ cert, key });
    } catch (error) {
      refuse(files.cert, `cannot be used (${reasonOf(error as Error)}): make another`);
    }
  }
  return { ca, cert, key };
}

function read(given: Given): string | undefined {
  const [, path] = given;
  try {
    return path === undefined ? undefined : readFileSync(path, 'latin1');
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    return refuse(given, `cannot be read (${code}): check the path and its permissions`);
  }
}

function parse(given: Given, text: string): [X509Certificate, ...X509Certificate[]] {
  try {
    const [first = '', ...rest] = text.match(CERTIFICATE) ?? [];
    return [new X509Certificate(first), ...rest.map((each) => new X509Certificate(each))];
  } catch {
    return refuse(given, 'does not hold certificates in PEM');
  }
}

function parseKey(given: Given, text: string): KeyObject {
  try {
    return createPrivateKey({ key: text, passphrase: '' });
  } catch {
    return refuse(given, 'does not hold a private key in PEM with no passphrase');
  }
}

function lapseOf({ validFrom, validTo }: X509Certificate): string | undefined {
  if (Date.parse(validTo) < Date.now()) return `expired on ${validTo}: renew it`;
  if (Date.parse(validFrom) > Date.now()) return `is not valid until ${validFrom}: check the clock`;
  return undefined;
}

function refuse([flag, path]: Given, fault: string): never {
  throw new SettingsError(`${flag}: ${path} ${fault}`);
}
