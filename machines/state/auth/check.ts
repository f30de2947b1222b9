/** The checks of a request about users or roles that need no state. No message repeats a value. */
import { KvError } from '../kv/errors.ts';
import { ACCESS_TYPES, type AuthRequest, PASSWORD_HASH } from './commands.ts';

export const MAX_NAME_LENGTH = 256;
const MAX_PERMISSION_KEY_BYTES = 1024;

type Rule = readonly [description: string, accepts: (value: unknown) => boolean];

const NAME: Rule = [
  `text of at most ${MAX_NAME_LENGTH} characters, none of them a control`,
  (value) =>
    typeof value === 'string' && value.length <= MAX_NAME_LENGTH && !/[\p{Cc}\p{Cs}]/u.test(value),
];
const KEY: Rule = [
  `a binary string of at most ${MAX_PERMISSION_KEY_BYTES} bytes`,
  (value) =>
    typeof value === 'string' &&
    value.length <= MAX_PERMISSION_KEY_BYTES &&
    !/[\u0100-\uffff]/.test(value),
];
const HASH: Rule = [
  `a password's hash in format ${PASSWORD_HASH.format}`,
  (value) =>
    value instanceof Uint8Array &&
    value.length === PASSWORD_HASH.bytes &&
    value[0] === PASSWORD_HASH.format,
];
const TYPE: Rule = [
  `one of ${ACCESS_TYPES.join(', ')}`,
  (value) => ACCESS_TYPES.some((type) => type === value),
];

function optional([description, accepts]: Rule): Rule {
  return [description, (value) => value === undefined || accepts(value)];
}

/** The compiler holds this table to the types, field by field. */
const FIELDS: { [Each in AuthRequest as Each['op']]: Record<Exclude<keyof Each, 'op'>, Rule> } = {
  enableAuth: {},
  disableAuth: {},
  addUser: { user: NAME, hash: optional(HASH) },
  setPassword: { user: NAME, hash: HASH },
  deleteUser: { user: NAME },
  grantRole: { user: NAME, role: NAME },
  revokeRole: { user: NAME, role: NAME },
  addRole: { role: NAME },
  deleteRole: { role: NAME },
  grantPermission: { role: NAME, type: TYPE, key: KEY, end: optional(KEY) },
  revokePermission: { role: NAME, key: KEY, end: optional(KEY) },
  authStatus: {},
  requireRoot: {},
  users: {},
  roles: {},
  rolesOf: { user: NAME },
  permissionsOf: { role: NAME },
};

export function checkAuthRequest({ op, ...given }: AuthRequest): void {
  const rules: Record<string, Rule> = FIELDS[op];
  if (Object.keys(given).some((field) => !Object.hasOwn(rules, field))) {
    throw new KvError('bad-request', `the fields of ${op} are ${['op', ...Object.keys(rules)]}`);
  }
  for (const [field, [description, accepts]] of Object.entries(rules)) {
    if (accepts((given as Record<string, unknown>)[field])) continue;
    throw new KvError('bad-request', `in ${op}, ${field} must be ${description}`);
  }
}
