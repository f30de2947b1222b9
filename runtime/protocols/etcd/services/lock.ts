/** The Lock service. */
import type { Revised } from '../../../../machines/state/kv/commands.ts';
import type { Method } from '../calls/call.ts';
import { unary } from '../calls/method.ts';
import { contend } from './lock-queue.ts';
import { rethrowAsEtcd, waiting } from './waiter.ts';

export const LOCK_METHODS: readonly Method[] = [
  waiting('unary', 'Lock/Lock', 'lock/lock', ['LockRequest', 'LockResponse'], (request, waiter) =>
    contend(waiter, request, ({ key }, revision) =>
      waiter.call.reply({ header: waiter.call.header(revision), key }),
    ),
  ),
  unary('Lock/Unlock', 'lock/unlock', ['UnlockRequest', 'HeaderResponse'], ({ key = '' }, call) =>
    call
      .ask<Revised>('command', { op: 'delete', key })
      .then(({ revision }) => call.reply({ header: call.header(revision) }), rethrowAsEtcd),
  ),
];
