/** What `import ... from 'quorate'` gives. Nothing imported here may load workers or storage. */
export { type ConnectOptions, connect } from './client/connect.ts';
export {
  type ErrorCode,
  QuorateError,
  RefusedError,
  UnavailableError,
  UnknownOutcomeError,
} from './client/errors.ts';
export type * from './client/types.ts';
