/** What a step is about. It decides what may be sampled or forgotten, and how it is shown. */
import type { Step } from './wire.ts';

export const TOPICS = ['election', 'writes', 'reads', 'heartbeats', 'catch-up'] as const;
export type Topic = (typeof TOPICS)[number];

/** These come with every batch, heartbeat or page. Any other message is rare. */
const ROUTINE: Record<Exclude<Topic, 'election'>, string> = {
  writes: 'propose refused accept accepted chosen write synced execute apply save saved flush',
  reads: 'read confirm confirmed readable serve',
  heartbeats:
    'commit committed heard survey position progress assessed inquire livenessReport digest syncReport saveReport askTime tellTime',
  'catch-up': 'fetch learn behind chunkRequest chunk',
};

const TOPIC_OF = new Map(
  Object.entries(ROUTINE).flatMap(([topic, types]) =>
    types.split(' ').map((type) => [type, topic as Topic]),
  ),
);

export function topicOf(messageType: string): Topic {
  return TOPIC_OF.get(messageType) ?? 'election';
}

export function isRoutine(messageType: string): boolean {
  return TOPIC_OF.has(messageType);
}

export function isRareEvent({ event }: Step): boolean {
  if (event === undefined) return false;
  return 'type' in event ? !isRoutine(event.type) : event.kind === 'fault';
}
