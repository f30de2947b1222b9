/** Whether a request's headers and trailers are well formed (8.1 to 8.3). */
import type { HeaderField } from './hpack.ts';

export interface RequestHead {
  readonly method: string;
  /** Empty for CONNECT. */
  readonly path: string;
  readonly contentLength: number | undefined;
  /** All but the pseudo-headers. */
  readonly fields: readonly HeaderField[];
}

const NAME = /^:?[!-9;-@[-~]+$/;
const NOT_IN_VALUE = /[\0\r\n]/;
const SPACE_AT_AN_END = /^[ \t]|[ \t]$/;
const LENGTH = /^\d{1,15}$/;
const OF_HTTP_1 = new Set([
  'connection',
  'keep-alive',
  'proxy-connection',
  'transfer-encoding',
  'upgrade',
]);

/**
 * Gives nothing if the request is malformed. The authority may be anything, since it is never read,
 * and etcd's Go client, in 3.4 and 3.5.0, can send a whole URL there.
 */
export function headOf(all: readonly HeaderField[]): RequestHead | undefined {
  let method: string | undefined;
  let scheme: string | undefined;
  let path: string | undefined;
  let authority: string | undefined;
  let contentLength: number | undefined;
  let isPastPseudo = false;
  const fields: HeaderField[] = [];
  for (const field of all) {
    const { name, value } = field;
    const verdict = judge(field);
    if (verdict === 'malformed') return undefined;
    if (!isPseudo(field)) {
      isPastPseudo = true;
      if (verdict === 'valid') fields.push(field);
      if (name !== 'content-length') continue;
      if (contentLength !== undefined || !LENGTH.test(value)) return undefined;
      contentLength = Number(value);
    } else if (isPastPseudo || verdict !== 'valid') return undefined;
    else if (name === ':method' && method === undefined) method = value;
    else if (name === ':scheme' && scheme === undefined) scheme = value;
    else if (name === ':path' && path === undefined) path = value;
    else if (name === ':authority' && authority === undefined) authority = value;
    else return undefined;
  }
  const isComplete =
    method === 'CONNECT' ? authority && scheme === undefined && path === undefined : scheme && path;
  return method && isComplete ? { method, path: path ?? '', contentLength, fields } : undefined;
}

export function areTrailers(fields: readonly HeaderField[]): boolean {
  return fields.every((field) => !isPseudo(field) && judge(field) !== 'malformed');
}

export function isPseudo({ name }: HeaderField): boolean {
  return name[0] === ':';
}

/**
 * A value with a space at either end is malformed too by 8.2.1. But gRPC's libraries send such
 * metadata and etcd takes it, so only that field is dropped.
 */
function judge(field: HeaderField): 'valid' | 'dropped' | 'malformed' {
  if (field.isValid) return 'valid';
  const { name, value } = field;
  if (!NAME.test(name) || NOT_IN_VALUE.test(value) || OF_HTTP_1.has(name)) return 'malformed';
  if (name === 'te' && value.toLowerCase() !== 'trailers') return 'malformed';
  field.isValid = !SPACE_AT_AN_END.test(value);
  return field.isValid ? 'valid' : 'dropped';
}
