/** The register model's operations as requests to the key-value machine, and back. */
import { crc32 } from '../../../actors/storage/crc32.ts';
import type {
  Compare,
  DeleteResult,
  OperationResult,
  RangeResult,
  TxnResult,
} from '../../../machines/state/kv/commands.ts';
import type { RegisterInput, RegisterOutput } from '../checkers/register-model.ts';
import type { Submission } from '../cluster.ts';

const FILLER = ' ';

export function requestOf(input: RegisterInput, padding = 0): Submission<OperationResult> {
  const { key } = input;
  if (input.op === 'get') return { kind: 'query', body: { op: 'range', key } };
  if (input.op === 'delete') return { kind: 'command', body: { op: 'delete', key } };
  const put = { op: 'put', key, value: padded(input.value, padding) };
  if (input.op === 'put') return { kind: 'command', body: put };
  const compare: Compare =
    input.expected === null
      ? { key, target: 'version', is: '=', operand: 0 }
      : { key, target: 'value', is: '=', operand: padded(input.expected, padding) };
  return { kind: 'command', body: { op: 'txn', compare: [compare], success: [put] } };
}

export function outputOf(
  { op }: RegisterInput,
  result: OperationResult,
  padding = 0,
): RegisterOutput {
  switch (op) {
    case 'get': {
      const [entry] = (result as RangeResult).entries;
      return entry ? unpadded(entry.value, padding) : null;
    }
    case 'put':
      return null;
    case 'delete':
      return (result as DeleteResult).deleted > 0;
    case 'cas':
      return (result as TxnResult).succeeded;
  }
}

/** Values are stored with up to `padding` more bytes, which the history need not carry. */
function padded(value: string, padding: number): Buffer {
  const bytes = Buffer.alloc(Buffer.byteLength(value) + (crc32(value) % (padding + 1)), FILLER);
  bytes.write(value);
  return bytes;
}

/** Bytes that are not a padded value stay as they are, and so match no write. */
function unpadded(bytes: Uint8Array, padding: number): string {
  const text = Buffer.from(bytes).toString();
  const value = text.trimEnd();
  return padded(value, padding).equals(bytes) ? value : `${text} (${bytes.length} bytes)`;
}
