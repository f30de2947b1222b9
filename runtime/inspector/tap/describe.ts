/**
 * Messages and slots of a live cluster in a few words. The log also holds passwords and whatever an
 * application replicates, so only what is recognised is shown, and nothing by default.
 */

import { formatBallot } from '../../../machines/paxos/ballot.ts';
import type { Instance, Value } from '../../../machines/paxos/instance.ts';
import { seatOf } from '../../../machines/paxos/membership.ts';
import type { Message } from '../../../machines/paxos/messages.ts';
import { isSigned, TRUSTED } from '../../../machines/state/auth/caller.ts';
import { decodeSequence } from '../../../transport/codec.ts';
import type { Fields, Slot } from '../view/wire.ts';

const MAX_COMMANDS = 3;
const MAX_TEXT_BYTES = 40;
/** A larger batch is only measured, unless it is the subject of a message. */
const MAX_SLOT_DECODE_BYTES = 2048;

/** Shown by name alone. */
const NAMED_OPS: readonly unknown[] = ['txn', 'outline', 'compact', 'openSession', 'closeSession'];
const BALLOTS = ['ballot', 'leader', 'promised'];
const WORDS = ['reason', 'replyTo', 'role'];

export function describeMessage(message: Message, showsValues: boolean): Fields {
  const fields: Record<string, Fields[string]> = {};
  for (const [name, field] of Object.entries(message)) {
    if (name === 'from') continue;
    if (BALLOTS.includes(name)) fields[name] = formatBallot(field);
    else if (typeof field === 'number' || typeof field === 'boolean') fields[name] = field;
    else if (WORDS.includes(name)) fields[name] = field;
  }
  if ('value' in message) fields.value = describeValue(message.value, showsValues);
  if ('instance' in message) fields.index = message.instance.index;
  if ('instances' in message) fields.instances = describeRun(message.instances);
  if ('checkpoint' in message) fields.lastExecuted = message.checkpoint.lastExecuted;
  return fields;
}

export function describeSlot({ index, ballot, value }: Instance, showsValues: boolean): Slot {
  const bytes = value.kind === 'batch' ? value.commands.length : 0;
  const text =
    bytes > MAX_SLOT_DECODE_BYTES
      ? `${Math.round(bytes / 1000)} kB`
      : describeValue(value, showsValues);
  return { index, ballot: formatBallot(ballot), text };
}

function describeRun(instances: readonly Instance[]): string {
  const [first, last] = [instances[0]?.index, instances.at(-1)?.index];
  return first === last ? String(first ?? 'none') : `${first}–${last}`;
}

function describeValue(value: Value, showsValues: boolean): string {
  if (value.kind === 'noop') return 'no-op';
  if (value.kind === 'upgrade') return `feature level ${value.featureLevel}`;
  if (value.kind === 'membership') {
    return `members ${value.membership.members.map(({ id }) => seatOf(id)).join(',')}`;
  }
  try {
    const commands = decodeSequence(value.commands).flatMap(unwrap);
    const shown = commands.slice(0, MAX_COMMANDS).map((it) => describeCommand(it, showsValues));
    if (commands.length > MAX_COMMANDS) shown.push(`${commands.length - MAX_COMMANDS} more`);
    return shown.join(', ') || 'empty';
  } catch {
    return 'commands';
  }
}

/**
 * A session's envelope stands for the commands in it. A user's request stays closed, since the page
 * has no login and would show what permissions protect.
 */
function unwrap(command: unknown): unknown[] {
  const unsigned = (given: unknown): unknown =>
    isSigned(given) && given.caller === TRUSTED ? given.request : given;
  const request = unsigned(command);
  const { op, commands } = Object(request) as Record<string, unknown>;
  return op === 'envelope' && Array.isArray(commands) ? commands.map(unsigned) : [request];
}

function describeCommand(command: unknown, showsValues: boolean): string {
  const { op, key, value } = Object(command) as Record<string, unknown>;
  if (NAMED_OPS.includes(op)) return String(op);
  if ((op !== 'put' && op !== 'delete') || typeof key !== 'string') return 'command';
  const words = `${op} ${asText(Buffer.from(key.slice(0, MAX_TEXT_BYTES + 1), 'latin1'))}`;
  return op === 'put' && showsValues && value instanceof Uint8Array
    ? `${words}=${asText(value)}`
    : words;
}

/** Cut short, with nothing that could hide or reorder the text around it. */
export function asText(bytes: Uint8Array, maxBytes = MAX_TEXT_BYTES): string {
  const text = Buffer.from(bytes.subarray(0, maxBytes)).toString();
  return (
    text.replace(/[\p{Cc}\p{Bidi_Control}]/gu, '\ufffd') + (bytes.length > maxBytes ? '…' : '')
  );
}
