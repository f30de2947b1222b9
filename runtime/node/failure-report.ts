/** How a worker tells the main thread what has stopped it. */
import { explainConflict } from '../../actors/divergence/wording.ts';
import { ExpelledError, OperatorError } from '../../actors/host/operator-error.ts';
import { DAMAGE_REMEDY } from '../../actors/storage/disk.ts';
import { DamageError } from '../../actors/storage/errors.ts';
import { StaleStoreError } from '../../machines/paxos/durable.ts';
import { HostLimitError } from '../../machines/state/host-limits.ts';
import { WrongMachineError } from '../../machines/state/user/layer.ts';
import type { Report } from './orders.ts';

export function failureReport(thrown: unknown): Report {
  const error = thrown instanceof Error ? thrown : new Error(String(thrown));
  // Its cause may hold anything, and would then not survive the trip.
  const copy = Object.assign(new Error(error.message), { stack: error.stack });
  if (error instanceof WrongMachineError || error instanceof HostLimitError) {
    return { type: 'failed', name: OperatorError.name, error: copy };
  }
  const conflict = explainConflict(error);
  if (conflict) return { type: 'failed', name: OperatorError.name, error: new Error(conflict) };
  if (error instanceof StaleStoreError) {
    const message = `The data directory's state/ is older than its wal/: ${error.message}. ${DAMAGE_REMEDY}`;
    return { type: 'failed', name: DamageError.name, error: new Error(message) };
  }
  return {
    type: 'failed',
    name: error instanceof ExpelledError ? ExpelledError.name : error.name,
    error: copy,
  };
}
