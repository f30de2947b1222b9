/** What `import ... from 'quorate'` gives. Nothing imported here may load workers or storage. */
import './supported-node.ts';

export { byType } from '../machines/state/user/by-type.ts';
export type { VersionStatus } from '../machines/state/user/commands.ts';
export type {
  EffectContext,
  EffectDefinition,
  EffectEvent,
  EffectOptions,
  EffectSettings,
  FailureRecord,
  FiredTimer,
  Machine,
  Migration,
  PlainError,
  ReadonlyStore,
  Store,
  StoreRange,
} from '../machines/state/user/types.ts';
export type * from './client/actor-types.ts';
export { type ConnectOptions, connect } from './client/connect.ts';
export {
  type ErrorCode,
  QuorateError,
  RefusedError,
  UnavailableError,
  UnknownOutcomeError,
} from './client/errors.ts';
export type { Replicated, SubmitOptions } from './client/machine.ts';
export type { FollowOptions, Notification, Notifications, Topics } from './client/notifications.ts';
export type * from './client/types.ts';
export { startNode } from './embed/start.ts';
export type * from './embed/types.ts';
