/** What `import ... from 'quorate'` gives. Nothing imported here may load workers or storage. */

export type { Machine, ReadonlyStore, Store, StoreRange } from '../machines/state/user/types.ts';
export { type ConnectOptions, connect } from './client/connect.ts';
export {
  type ErrorCode,
  QuorateError,
  RefusedError,
  UnavailableError,
  UnknownOutcomeError,
} from './client/errors.ts';
export type { Replicated } from './client/machine.ts';
export type * from './client/types.ts';
export { startNode } from './embed/start.ts';
export type * from './embed/types.ts';
