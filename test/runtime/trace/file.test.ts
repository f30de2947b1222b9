import { expect, test } from 'vitest';
import { formatTraceFile, parseTraceFile } from '../../../runtime/trace/file.ts';

test("a trace's file keeps the spellings of version 1", () => {
  const traceOf = (type, state) => ({
    steps: [
      { event: { message: { type } }, moves: [{ state: { candidate: { [state]: 'probing' } } }] },
    ],
  });
  const trace = traceOf('livenessReport', 'preVoting');
  expect(JSON.parse(formatTraceFile(trace))).toEqual(traceOf('muster', 'canvassing'));
  expect(parseTraceFile(formatTraceFile(trace))).toEqual(trace);
});
