/**
 * Releases of Node.js word their errors differently, so a message that a durable actor keeps must
 * not count when peers compare their states. It is stored as a marked byte string of a fixed size,
 * which keeps every total the same and can be blanked without decoding the value around it.
 */
import type { AtomicStore } from '../state-machine.ts';
import type { Rows } from './rows.ts';

const MARK = [0xfe, 0x77, 0x6f, 0x72, 0x64, 0x73, 0xc0, 0x01] as const;
const WORDING_BYTES = MARK.length + 512;

export function wordingOf(message: string): Uint8Array {
  const wording = new Uint8Array(WORDING_BYTES);
  wording.set(MARK);
  new TextEncoder().encodeInto(message, wording.subarray(MARK.length));
  return wording;
}

export function messageOf(wording: Uint8Array): string {
  const text = wording.subarray(MARK.length);
  return new TextDecoder().decode(text.subarray(0, text.findLastIndex(Boolean) + 1));
}

/** The very same bytes, if they hold none. */
export function withoutWording(bytes: Uint8Array): Uint8Array {
  let essence = bytes;
  for (let at = bytes.indexOf(MARK[0]); at >= 0; at = bytes.indexOf(MARK[0], at + 1)) {
    if (!MARK.every((byte, offset) => bytes[at + offset] === byte)) continue;
    if (essence === bytes) essence = new Uint8Array(bytes);
    essence.fill(0, at, at + WORDING_BYTES);
    at += WORDING_BYTES - 1;
  }
  return essence;
}

/** Rows whose wording stays out of the store's digest. */
export function ignoringWording(store: AtomicStore): Rows {
  return {
    get: (key) => store.get(key),
    keys: (from, to, order) => store.keys(from, to, order),
    count: (from, to) => store.count(from, to),
    put: (key, value) => store.putAs(key, value, withoutWording(value)),
    delete: (key) => store.delete(key),
  };
}
