/** What a link knows of the messages that it carries: which are bulk, and which are repeated. */
import type { Value } from '../machines/paxos/instance.ts';
import type { RemoteMessage } from '../machines/paxos/messages.ts';
import { Lane } from './fragments.ts';

const OVERHEAD_BYTES = 64;

/** Undefined for a control message, which is small and waits for nothing. */
export function laneOf({ type }: RemoteMessage): Lane | undefined {
  switch (type) {
    case 'accept':
    case 'propose':
      return Lane.log;
    case 'learn':
    case 'chunk':
      return Lane.catchUp;
    case 'promise':
      return Lane.promise;
    default:
      return undefined;
  }
}

/** About its encoded size. */
export function bytesOf(message: RemoteMessage): number {
  if ('value' in message) return bytesOfValue(message.value);
  if ('bytes' in message) return OVERHEAD_BYTES + message.bytes.length;
  if (!('instances' in message)) return OVERHEAD_BYTES;
  return message.instances.reduce((sum, { value }) => sum + bytesOfValue(value), OVERHEAD_BYTES);
}

function bytesOfValue(value: Value): number {
  return OVERHEAD_BYTES + (value.kind === 'batch' ? value.commands.length : 0);
}

/** For a message that is sent again until it has its effect, what its copies have in common. */
export function identityOf(message: RemoteMessage): string | undefined {
  switch (message.type) {
    case 'accept':
      return `a${message.ballot} ${message.index}`;
    case 'learn':
      return `l${message.ballot} ${message.instances[0]?.index}`;
    case 'chunk':
      return `c${message.transfer} ${message.sequence}`;
    case 'read':
      return `r${message.ballot} ${message.id}`;
    default:
      return undefined;
  }
}
