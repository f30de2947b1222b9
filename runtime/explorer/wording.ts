/** Values and messages in the notation of the traces: `x@2.B` is x at round 2, owned by B. */
import { type Ballot, NO_BALLOT, ownerOf, roundOf } from '../../machines/paxos/ballot.ts';
import type { Instance, Value } from '../../machines/paxos/instance.ts';
import type { PeerId } from '../../machines/paxos/membership.ts';
import type { Envelope, Message } from '../../machines/paxos/messages.ts';
import { decode, encode } from '../../transport/codec.ts';
import { nameOf } from './bounds.ts';
import type { Fact } from './facts.ts';

/** A batch's one command is its name. */
export function commandsOf(name: string): Uint8Array {
  return Uint8Array.from(encode(name));
}

export function showBallot(ballot: Ballot): string {
  return ballot === NO_BALLOT ? 'none' : `${roundOf(ballot)}.${nameOf(ownerOf(ballot))}`;
}

export function showValue(value: Value): string {
  if (value.kind === 'noop') return 'noop';
  if (value.kind === 'upgrade') return `level ${value.featureLevel}`;
  // The decoder marks the array that it is given, which would make equal values differ.
  if (value.kind === 'batch') return decode(value.commands.slice()) as string;
  return value.membership.members
    .map(({ id, voter }) => (voter ? nameOf(id) : nameOf(id).toLowerCase()))
    .join('');
}

function showInstance({ index, value, ballot }: Instance): string {
  return `${index}:${showValue(value)}@${showBallot(ballot)}`;
}

function showField(name: string, field: unknown): string {
  switch (name) {
    case 'ballot':
    case 'leader':
    case 'promised':
      return showBallot(field as Ballot);
    case 'value':
      return showValue(field as Value);
    case 'instance':
      return showInstance(field as Instance);
    case 'instances':
      return `[${(field as Instance[]).map(showInstance).join(' ')}]`;
    case 'answering':
    case 'caughtUp':
    case 'saved':
      return (field as PeerId[]).map(nameOf).join('');
    case 'membership':
      return showValue({ kind: 'membership', membership: field } as Value);
    default:
      return typeof field === 'object' ? `(${showFields(field as object)})` : String(field);
  }
}

function showFields(fields: object): string {
  return Object.entries(fields)
    .filter(([name]) => name !== 'type' && name !== 'from')
    .map(([name, field]) => `${name}=${showField(name, field)}`)
    .join(' ');
}

export function showMessage(message: Message): string {
  const from = 'from' in message ? ` from ${nameOf(message.from)}` : '';
  return `${message.type}${from} ${showFields(message)}`.trim();
}

function showSent({ to, message }: Envelope): string {
  return `${message.type} to ${nameOf(to)}`;
}

/** What a step did that a reader would want to follow. */
export function showEffects(facts: readonly Fact[], sent: readonly Envelope[]): string {
  const effects = facts.flatMap((fact) => {
    if (fact.kind === 'proposed') return `proposes ${showInstance(fact.instance)}`;
    if (fact.kind === 'voted') return `stores ${showInstance(fact.instance)}`;
    if (fact.kind === 'committed') return `commits ${fact.index}:${showValue(fact.value)}`;
    if (fact.kind === 'executed') return `executes ${fact.index}:${showValue(fact.value)}`;
    if ('request' in fact) return `${fact.request} is ${fact.kind}`;
    return fact.kind === 'readServed' ? `reads at slot ${fact.lastExecuted}` : [];
  });
  if (sent.length > 0) effects.push(`sends ${[...new Set(sent.map(showSent))].join(', ')}`);
  return [...new Set(effects)].join('; ');
}
