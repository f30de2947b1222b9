import fc from 'fast-check';
import { expect, test } from 'vitest';
import { until } from '../../cluster/harness.ts';
import { startFakePeer } from './fake-peer.ts';

/** The line protocol of docs/reference/protocols.md, as plainly as it can be put. */
function expectedReply(values: Map<string, string>, line: string) {
  const request = line.replace(/\r$/, '');
  const [, key, value] = /^put ([^ ]+) (.*)$/is.exec(request) ?? [];
  if (key) {
    values.set(key, value);
    return '';
  }
  const [, verb, name] = /^(get|del) ([^ ]+)$/is.exec(request) ?? [];
  if (!verb) return 'bad command';
  if (!values.has(name)) return 'key not found';
  if (verb.toLowerCase() === 'del') return values.delete(name) && '';
  const found = values.get(name);
  return found.endsWith('\r') ? expect.stringMatching(/^error: not-a-line/) : found;
}

test('any bytes, cut anywhere, get the reply that the manual gives for each line', async () => {
  const { exchange, budget } = await startFakePeer();
  const byte = fc.nat(255).map((code) => String.fromCharCode(code));
  const word = fc.constantFrom(
    '\nput k ',
    '\nget k',
    '\nDEL k',
    '\nPut ',
    '\nget ',
    ' ',
    '\r',
    '\n',
  );
  const piece = fc.string({ unit: fc.oneof(byte, word, word), maxLength: 12 });
  const values = new Map();
  const property = fc.asyncProperty(fc.array(piece, { maxLength: 6 }), async (pieces) => {
    const expected = pieces
      .join('')
      .split('\n')
      .map((line) => expectedReply(values, line));
    expect((await exchange(...pieces, '\n')).split('\n')).toEqual([...expected, '']);
  });
  // The peer keeps its keys from one run to the next, so a failure cannot be shrunk.
  await fc.assert(property, { seed: 1, numRuns: 150, endOnFailure: true });
  await until(() => budget.arriving.usedBytes === 0);
});
