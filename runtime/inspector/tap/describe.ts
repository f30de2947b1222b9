/**
 * Messages and slots of a live cluster in a few words. The log also holds passwords and whatever an
 * application replicates, so only what is recognised is shown, and nothing by default.
 */

import { userValues } from '../../../actors/user-machine/values.ts';
import { formatBallot } from '../../../machines/paxos/ballot.ts';
import type { Instance, Value } from '../../../machines/paxos/instance.ts';
import { seatOf } from '../../../machines/paxos/membership.ts';
import type { Message } from '../../../machines/paxos/messages.ts';
import { isSigned, TRUSTED } from '../../../machines/state/auth/caller.ts';
import { unpack } from '../../../machines/state/durable/values.ts';
import { LEADERS_OPS, ROLLOUT_OPS } from '../../../machines/state/user/commands.ts';
import { decodeSequence } from '../../../transport/codec.ts';
import { cut, show } from '../../trace/instance-view.ts';
import { legible } from '../view/text.ts';
import type { Fields, Slot } from '../view/wire.ts';

const MAX_COMMANDS = 3;
const MAX_TEXT_BYTES = 40;
/** A larger batch is only measured, unless it is the subject of a message. */
const MAX_SLOT_DECODE_BYTES = 2048;

/** Shown by name alone. */
const NAMED_OPS: readonly unknown[] = [
  'txn',
  'outline',
  'compact',
  'openSession',
  'closeSession',
  'offerMachine',
  ...LEADERS_OPS,
  ...ROLLOUT_OPS,
];
const BALLOTS = ['ballot', 'leader', 'promised'];
const WORDS = ['reason', 'replyTo', 'role'];

/** `isOpen` says that anybody may read the user's machine. Otherwise its commands stay closed. */
export function describeMessage(message: Message, showsValues: boolean, isOpen = false): Fields {
  const fields: Record<string, Fields[string]> = {};
  for (const [name, field] of Object.entries(message)) {
    if (name === 'from') continue;
    if (BALLOTS.includes(name)) fields[name] = formatBallot(field);
    else if (typeof field === 'number' || typeof field === 'boolean') fields[name] = field;
    else if (WORDS.includes(name)) fields[name] = field;
  }
  if ('value' in message) fields.value = describeValue(message.value, showsValues, isOpen);
  if ('instance' in message) fields.index = message.instance.index;
  if ('instances' in message) fields.instances = describeRun(message.instances);
  if ('checkpoint' in message) fields.lastExecuted = message.checkpoint.lastExecuted;
  return fields;
}

export function describeSlot(
  { index, ballot, value }: Instance,
  showsValues: boolean,
  isOpen = false,
): Slot {
  const bytes = value.kind === 'batch' ? value.commands.length : 0;
  const text =
    bytes > MAX_SLOT_DECODE_BYTES
      ? `${Math.round(bytes / 1000)} kB`
      : describeValue(value, showsValues, isOpen);
  return { index, ballot: formatBallot(ballot), text };
}

function describeRun(instances: readonly Instance[]): string {
  const [first, last] = [instances[0]?.index, instances.at(-1)?.index];
  return first === last ? String(first ?? 'none') : `${first}–${last}`;
}

function describeValue(value: Value, showsValues: boolean, isOpen: boolean): string {
  if (value.kind === 'noop') return 'no-op';
  if (value.kind === 'upgrade') return `feature level ${value.featureLevel}`;
  if (value.kind === 'membership') {
    return `members ${value.membership.members.map(({ id }) => seatOf(id)).join(',')}`;
  }
  try {
    const commands = decodeSequence(value.commands).flatMap(unwrap);
    const shown = commands
      .slice(0, MAX_COMMANDS)
      .map((it) => describeCommand(it, showsValues, isOpen));
    if (commands.length > MAX_COMMANDS) shown.push(`${commands.length - MAX_COMMANDS} more`);
    return shown.join(', ') || 'empty';
  } catch {
    return 'commands';
  }
}

/**
 * A session's envelope stands for the commands in it. A user's request stays closed, since the page
 * has no login and would show what permissions protect. An anonymous one is signed to bear the time.
 */
function unwrap(command: unknown): unknown[] {
  const unsigned = (given: unknown): unknown =>
    isSigned(given) && (given.caller ?? TRUSTED) === TRUSTED ? given.request : given;
  const request = unsigned(command);
  const { op, commands } = Object(request) as Record<string, unknown>;
  return op === 'envelope' && Array.isArray(commands) ? commands.map(unsigned) : [request];
}

function describeCommand(command: unknown, showsValues: boolean, isOpen: boolean): string {
  const { op, key, value, body } = Object(command) as Record<string, unknown>;
  if (NAMED_OPS.includes(op)) return String(op);
  if (isOpen && (op === 'submit' || op === 'submitFenced') && body instanceof Uint8Array) {
    return body.length > MAX_SLOT_DECODE_BYTES
      ? 'submit'
      : describeSubmitted(userValues.decode(body), showsValues);
  }
  if ((op !== 'put' && op !== 'delete') || typeof key !== 'string') return 'command';
  const words = `${op} ${asText(Buffer.from(key.slice(0, MAX_TEXT_BYTES + 1), 'latin1'))}`;
  return op === 'put' && showsValues && value instanceof Uint8Array
    ? `${words}=${asText(value)}`
    : words;
}

/** A command's `type` is its name, and an instance's key is a key. All the rest are values. */
function describeSubmitted(command: unknown, showsValues: boolean): string {
  const word = (text: string): string => legible(cut(text, MAX_TEXT_BYTES));
  const having = (words: string, value: unknown): string =>
    showsValues && value !== undefined ? `${words} ${word(show(unpack(value)))}` : words;
  const named = (given: unknown): [name: string, fields: unknown] => {
    const { type, ...fields } = typeof given === 'object' ? Object(given) : ({} as never);
    if (typeof type !== 'string') return ['submit', given];
    return [word(type), Object.keys(fields).length > 0 ? fields : undefined];
  };
  const { type, name, key, event, input } = Object(command) as Record<string, unknown>;
  if (typeof name === 'string' && typeof key === 'string') {
    const instance = `${word(name)}/${word(key)}`;
    if (type === 'start' || type === 'delete') return having(`${type} ${instance}`, input);
    if (type === 'send') {
      const [sent, fields] = named(event);
      return having(`send ${sent} to ${instance}`, fields);
    }
  }
  return having(...named(command));
}

/** Cut short, with nothing that could hide or reorder the text around it. */
export function asText(bytes: Uint8Array, maxBytes = MAX_TEXT_BYTES): string {
  const text = Buffer.from(bytes.subarray(0, maxBytes)).toString();
  return legible(text) + (bytes.length > maxBytes ? '…' : '');
}
