/** A trace as a file. Reading it checks what the inspector's page relies on. */

import { mkdir, readFile, stat, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { OperatorError } from '../../actors/host/operator-error.ts';
import { CHART_NAMES } from '../../machines/paxos/roles.ts';
import { WIRE_NAMES } from '../../transport/envelope.ts';
import { type ChartTrace, damageIn } from './chart-trace.ts';
import { type Check, having, isObject, isText, listOf, optional } from './checks.ts';
import { TRACE_VERSION, type Trace } from './trace.ts';

const MAX_TRACE_BYTES = 128 * 1024 * 1024;
const TRACE_FOLDER = '.quorate/traces';
const MAX_STATE_DEPTH = 8;

const isPeer: Check = (value) => Number.isSafeInteger(value) && (value as number) >= 0;
const isFlat: Check = (value) => isObject(value) && !Object.values(value).some(isObject);
const isState = (value: unknown, depth = MAX_STATE_DEPTH): boolean =>
  isText(value) ||
  (depth > 0 && isObject(value) && Object.values(value).every((it) => isState(it, depth - 1)));

const isTransit = having({
  from: isPeer,
  to: isPeer,
  address: isText,
  reason: optional(isText),
  message: (message) => isFlat(message) && having({ type: isText })(message),
});
const isRequest = having({ peer: isPeer, request: Number.isFinite, text: isText });
const EVENTS = new Map<unknown, Check>([
  ['start', having({ peer: isPeer })],
  ['deliver', isTransit],
  ['drop', isTransit],
  ['timer', having({ peer: isPeer, name: isText })],
  ['fault', having({ fault: isText, peers: listOf(isPeer), detail: optional(isText) })],
  ['call', isRequest],
  ['reply', isRequest],
]);
const isStep = having({
  timeMs: Number.isFinite,
  event: (event) => isObject(event) && (EVENTS.get(event.kind)?.(event) ?? false),
  moves: listOf(
    having({
      peer: isPeer,
      role: (role) => CHART_NAMES.some((name) => name === role),
      state: isState,
      context: isFlat,
    }),
  ),
});
const isTrace = having({
  title: isText,
  steps: Array.isArray,
  violation: optional(having({ invariant: isText, detail: isText })),
});

/** The states and types of message that the file spells otherwise. */
const FILE_NAMES = new Map<unknown, unknown>([['preVoting', 'canvassing'], ...WIRE_NAMES]);
const OWN_NAMES = new Map([...FILE_NAMES].map(([own, stored]) => [stored, own]));

/** A replacer or reviver for JSON. A state that has substates is an object's key. */
function respelling(
  names: ReadonlyMap<unknown, unknown>,
): (key: string, value: unknown) => unknown {
  const respell = (name: unknown): unknown => names.get(name) ?? name;
  return (key, value) => {
    if (key === 'type') return respell(value);
    if (key !== 'candidate' || !isObject(value)) return value;
    return Object.fromEntries(Object.entries(value).map(([name, inner]) => [respell(name), inner]));
  };
}

export function formatTraceFile(trace: Trace | ChartTrace): string {
  return `${JSON.stringify(trace, 'charts' in trace ? undefined : respelling(FILE_NAMES))}\n`;
}

export function parseTraceFile(text: string): Trace | ChartTrace {
  const plain = JSON.parse(text);
  // A user's states and events keep their names, whatever those are.
  return isObject(plain) && 'charts' in plain
    ? (plain as unknown as ChartTrace)
    : JSON.parse(text, respelling(OWN_NAMES));
}

/** A title as one word, for a file's name or a command line. */
export function slugOf(title: string): string {
  return (title.toLowerCase().replaceAll("'", '').match(/\w+/g) ?? []).join('-');
}

/** Saves the trace of a failure, and says how to open it. A failure to save must not hide the other. */
export async function offerTrace(
  trace: Trace | ChartTrace,
  file: string | false = `${TRACE_FOLDER}/${slugOf(trace.title)}.json`,
): Promise<{ file?: string; advice: string[] }> {
  if (file === false) return { advice: [] };
  try {
    await mkdir(dirname(file), { recursive: true });
    await writeFile(file, formatTraceFile(trace));
  } catch (error) {
    return { advice: [`The trace could not be saved: ${(error as Error).message}`] };
  }
  const word = /^[\w./\\:-]+$/.test(file) ? file : `'${file.replaceAll("'", "'\\''")}'`;
  return { file, advice: [`Step through it: quorate inspect ${word}`] };
}

export async function readTrace(file: string, verb = 'inspect'): Promise<Trace | ChartTrace> {
  const maker = verb === 'replay' ? 'quorate check --bug NAME' : 'quorate simulate --seed 1';
  const refuse = (problem: string, remedy = `Make a trace with: ${maker} --trace FILE`): never => {
    throw new OperatorError(`cannot ${verb} ${file}: ${problem}. ${remedy}`);
  };
  const stats = await stat(file).catch(({ code, message }: NodeJS.ErrnoException) =>
    refuse(code === 'ENOENT' ? 'there is no such file' : message),
  );
  if (!stats.isFile()) refuse('it is not a file');
  if (stats.size > MAX_TRACE_BYTES) refuse(`it is over ${MAX_TRACE_BYTES / 2 ** 20} MiB`);
  const trace = await readFile(file, 'utf8')
    .then(parseTraceFile)
    .catch((error: Error) =>
      refuse(error instanceof SyntaxError ? 'it is not JSON' : error.message),
    );
  // Another version may have another shape, so its number is looked at first.
  if (!having({ version: Number.isInteger })(trace)) refuse('it is not a trace');
  if (trace.version !== TRACE_VERSION) {
    refuse(`its format is version ${trace.version}, and this release reads ${TRACE_VERSION}`);
  }
  if (!isTrace(trace)) refuse('it is not a trace');
  if (trace.steps.length === 0) refuse('it has no steps');
  if ('charts' in trace) {
    const damage = damageIn(trace);
    return damage ? refuse(damage, 'Run the test that calls checkChart again') : trace;
  }
  if (!listOf(isPeer)(trace.peers)) refuse('it is not a trace');
  const damaged = trace.steps.findIndex((step) => !isStep(step));
  if (damaged >= 0) refuse(`its step ${damaged + 1} is malformed`);
  return trace;
}
