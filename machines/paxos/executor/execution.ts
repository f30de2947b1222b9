/** Applying committed slots in order (paper, appendix B), and the reads that wait for them. */

import { LATEST_FEATURE_LEVEL } from '../../feature-level.ts';
import { invariant } from '../../invariant.ts';
import { type Checkpoint, featureLevelOf } from '../durable.ts';
import { membershipAfter, NOOP, sizeOf, type Value } from '../instance.ts';
import type { Execute, Readable, Send } from '../messages.ts';
import type { Changes, ExecutorContext } from './context.ts';

/** Older ones are dropped: by then the gateway has timed them out. */
const MAX_WAITING_READS = 256;

/** A snapshot can overtake instances that were already on their way here. */
export function isNew({ checkpoint }: ExecutorContext, { instance }: Execute): boolean {
  return instance.index > checkpoint.lastExecuted;
}

export function execute(context: ExecutorContext, { instance }: Execute, send: Send): Changes {
  const { self, checkpoint } = context;
  const { index, ballot, value } = instance;
  invariant(index === checkpoint.lastExecuted + 1, 'slots are executed in order');

  // Once a batch made for a later leader has run, an earlier one never will. That is what lets a
  // gateway say for certain that a command did not happen.
  const isVoid = value.kind === 'batch' && value.ballot < checkpoint.fence;
  const fence = value.kind === 'batch' && !isVoid ? value.ballot : checkpoint.fence;
  send(self, 'gateway', { type: 'apply', index, value: isVoid ? NOOP : value });

  const membership = membershipAfter(checkpoint.membership, value);
  if (membership !== checkpoint.membership) {
    send(self, 'gateway', { type: 'reconfigured', membership, index });
    send(self, 'links', { type: 'reconfigured', membership });
  }
  const upgrade = upgradeBy(value, checkpoint);
  if (upgrade) {
    send(self, 'gateway', { type: 'upgraded', ...upgrade });
    send(self, 'links', { type: 'upgraded', ...upgrade });
  }
  return {
    checkpoint: {
      ...checkpoint,
      ...upgrade,
      lastExecuted: index,
      ballot: Math.max(checkpoint.ballot, ballot),
      fence,
      membership,
    },
    unsavedBytes: context.unsavedBytes + sizeOf(instance),
  };
}

function upgradeBy(value: Value, checkpoint: Checkpoint): { featureLevel: number } | undefined {
  if (value.kind !== 'upgrade') return undefined;
  const { featureLevel, membershipVersion } = value;
  if (membershipVersion !== checkpoint.membership.version) return undefined;
  invariant(featureLevel <= LATEST_FEATURE_LEVEL, "this release supports the log's feature level");
  return featureLevel > featureLevelOf(checkpoint) ? { featureLevel } : undefined;
}

export function awaitSlot({ reads }: ExecutorContext, { id, index }: Readable): Changes {
  return { reads: [...reads, { id, index }].slice(-MAX_WAITING_READS) };
}

export function hasServableReads({ reads, checkpoint }: ExecutorContext): boolean {
  return reads.some(({ index }) => index <= checkpoint.lastExecuted);
}

export function serveReads(context: ExecutorContext, _: unknown, send: Send): Changes {
  const { self, reads, checkpoint } = context;
  for (const { id, index } of reads) {
    if (index <= checkpoint.lastExecuted) send(self, 'gateway', { type: 'serve', id });
  }
  return { reads: reads.filter(({ index }) => index > checkpoint.lastExecuted) };
}
