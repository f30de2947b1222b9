/** The five roles know nothing of the membership charts, which overhear what the gateway is told. */
import type { PeerId } from './membership.ts';
import type { Inbox, Send } from './messages.ts';

/** Passes on what one of them needs. None needs what comes with each batch. */
export function relay(self: PeerId, message: Inbox['gateway'], send: Send): void {
  switch (message.type) {
    case 'leadership':
    case 'linked':
    case 'progress':
    case 'reconfigured':
    case 'restored':
      send(self, 'liveness', message);
      break;
    case 'refused':
    case 'position':
      send(self, 'operation', message);
      break;
  }
}
