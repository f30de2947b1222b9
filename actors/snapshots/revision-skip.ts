/** Has a restored cluster skip revisions before it answers anything that needs a quorum. */
import { sign, TRUSTED } from '../../machines/state/auth/caller.ts';
import type { SkipRequest } from '../../machines/state/kv/commands.ts';
import { readPending } from '../../machines/state/kv/gaps.ts';
import type { StoreReader } from '../../machines/state/state-machine.ts';
import type { Service } from '../gateway/service.ts';
import type { Clock } from '../host/ports.ts';

/** The command that must come first in a batch, until one such batch has run. */
export function pendingSkip(store: StoreReader, clock: Clock): unknown {
  if (readPending(store) === 'nothing') return undefined;
  return sign({ op: 'skip', timeMs: clock.wallMs() } satisfies SkipRequest, TRUSTED);
}

/** Makes a batch, so that a watcher from the lost cluster need not wait for a write to be told. */
export function hastenSkip(store: StoreReader, service: Service): void {
  if (readPending(store) === 'nothing') return;
  service.submit({ kind: 'query', body: { op: 'status' }, forward: true, done: () => {} });
}
