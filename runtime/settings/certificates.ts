/** Reads certificates and keys, and says what is wrong with them before any connection can fail. */
import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import { type Certificates, reasonOf } from '../../transport/tls.ts';
import { SettingsError } from './settings.ts';

/** A flag, and the path that it was given, if any. */
export type Given = readonly [flag: string, path: string | undefined];

const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

export function readCertificates(files: Record<keyof Certificates, Given>): Certificates {
  const [ca, cert, key] = [files.ca, files.cert, files.key].map(read);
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
