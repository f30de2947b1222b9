/** How scenarios write things: `2:x@1.C` is x in slot 2, at round 1 owned by peer C. */
import { NO_BALLOT, ownerOf, roundOf } from '../../../machines/paxos/ballot.ts';
import type { Instance, Value } from '../../../machines/paxos/instance.ts';
import type { Message } from '../../../machines/paxos/messages.ts';

const NAMES = 'ABCDEFGHIJKLMNOP';

export const nameOf = (id: number) => NAMES[id];

export function idOf(name: string) {
  if (!/^[A-P]$/.test(name)) throw new Error(`A peer is a letter from A to P, not "${name}".`);
  return NAMES.indexOf(name);
}

export const ballotText = (ballot: number) =>
  ballot === NO_BALLOT ? 'none' : `${roundOf(ballot)}.${nameOf(ownerOf(ballot))}`;

export const valueText = (value: Value) =>
  value.kind === 'batch' ? String(value.commands) : value.kind;

export const instanceText = ({ index, value, ballot }: Instance) =>
  `${index}:${valueText(value)}@${ballotText(ballot)}`;

export function messageText(message: Message) {
  if (message.type === 'accept') return `accept ${instanceText(message)}`;
  const fields = Object.entries(message).flatMap(([name, field]) => {
    if (['type', 'from', 'id'].includes(name) || field === false) return [];
    if (name === 'ballot') return ballotText(field);
    if (name === 'value') return valueText(field);
    if (name === 'instances') return `[${field.map(instanceText).join(' ')}]`;
    return field === true ? name : `${name === 'globalLastExecuted' ? 'gle' : name}=${field}`;
  });
  return [message.type, ...fields].join(' ');
}
