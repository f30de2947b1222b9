/** Saving the state in the background, and replacing it with a snapshot (paper 3.5). */
import type { Checkpoint } from '../durable.ts';
import type { Behind, Downloaded, Saved, Send } from '../messages.ts';
import type { Changes, ExecutorContext } from './context.ts';

/** Waiting lets many writes to one key become one, and costs only log length. */
export const SAVE_DELAY_MS = 1000;
const SAVE_AT_BYTES = 16 * 1024 * 1024;

export function hasUnsaved({ checkpoint, lastSaved }: ExecutorContext): boolean {
  return checkpoint.lastExecuted > lastSaved;
}

export function hasMuchUnsaved({ unsavedBytes }: ExecutorContext): boolean {
  return unsavedBytes >= SAVE_AT_BYTES;
}

export function hurry(): Changes {
  return { isHurried: true };
}

export function isSaveDue(context: ExecutorContext): boolean {
  return context.isHurried || hasMuchUnsaved(context);
}

export function save({ self, checkpoint }: ExecutorContext, _: unknown, send: Send): Changes {
  send(self, 'store', { type: 'save', checkpoint });
  return { unsavedBytes: 0, isHurried: false };
}

/** Only now may the log be trimmed: a restart would find neither these slots nor their effects. */
export function reportSaved(context: ExecutorContext, saved: Saved, send: Send): Changes {
  send(context.self, 'acceptor', saved);
  return { lastSaved: Math.max(context.lastSaved, saved.lastExecuted) };
}

export function holdClients({ self }: ExecutorContext, _: unknown, send: Send): Changes {
  send(self, 'gateway', { type: 'congestion', congested: true });
  return undefined;
}

export function releaseClients({ self }: ExecutorContext, _: unknown, send: Send): Changes {
  send(self, 'gateway', { type: 'congestion', congested: false });
  return undefined;
}

export function isBehindTrim({ checkpoint }: ExecutorContext, { trimmed }: Behind): boolean {
  return checkpoint.lastExecuted < trimmed;
}

export function download({ self }: ExecutorContext, { from }: Behind, send: Send): Changes {
  send(self, 'snapshots', { type: 'download', source: from });
  return undefined;
}

/** Execution goes on during a download, and may have passed the snapshot by. */
export function isAhead({ checkpoint }: ExecutorContext, snapshot: Downloaded): boolean {
  return snapshot.checkpoint.lastExecuted > checkpoint.lastExecuted;
}

export function install(
  { self }: ExecutorContext,
  { checkpoint }: Downloaded,
  send: Send,
): Changes {
  send(self, 'snapshots', { type: 'install' });
  return restore(self, checkpoint, send);
}

export function discard({ self }: ExecutorContext, _: unknown, send: Send): Changes {
  send(self, 'snapshots', { type: 'discard' });
  return undefined;
}

export function start({ self, checkpoint }: ExecutorContext, _: unknown, send: Send): Changes {
  return restore(self, checkpoint, send);
}

function restore(self: number, checkpoint: Checkpoint, send: Send): Changes {
  send(self, 'gateway', { type: 'restored', checkpoint });
  send(self, 'links', { type: 'reconfigured', membership: checkpoint.membership });
  const { featureLevel } = checkpoint;
  if (featureLevel) send(self, 'links', { type: 'upgraded', featureLevel });
  send(self, 'acceptor', { type: 'restored', checkpoint });
  return { checkpoint, lastSaved: checkpoint.lastExecuted, unsavedBytes: 0 };
}
