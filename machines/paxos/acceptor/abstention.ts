/**
 * A peer whose disk is overdue lets election timeouts pass, so that another wins. It does stand in
 * the end, since every peer may be as slow.
 */
import type { Send, Stalled, Survey } from '../messages.ts';
import type { AcceptorContext, Changes } from './context.ts';
import { positionOf } from './progress.ts';

const MAX_ABSTENTIONS = 6;

export function onStalled(_: AcceptorContext, { isStalled }: Stalled): Changes {
  return { isStalled, abstentions: 0 };
}

export function onSurvey(context: AcceptorContext, { replyTo }: Survey, send: Send): Changes {
  const { self, isStalled, abstentions } = context;
  const position = positionOf(context);
  if (!isStalled || replyTo !== 'prepareLoop') {
    send(self, replyTo, position);
    return undefined;
  }
  const abstains = abstentions < MAX_ABSTENTIONS;
  send(self, replyTo, { ...position, abstains });
  return { abstentions: abstains ? abstentions + 1 : 0 };
}
