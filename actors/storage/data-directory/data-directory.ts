/** A peer's folder: its lock, identity and roster, and the places of its log and state. */
import {
  accessSync,
  constants,
  existsSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmdirSync,
  rmSync,
} from 'node:fs';
import { rm } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { invariant } from '../../../machines/invariant.ts';
import type { Identity, Roster } from '../../host/identity.ts';
import { OperatorError } from '../../host/operator-error.ts';
import { attempt, codeOf } from '../disk.ts';
import { DamageError } from '../errors.ts';
import { PRIVATE_FOLDER, syncFolder } from '../file-disk.ts';
import { DRAFT, missing, readChecked, writeChecked } from './files.ts';
import { LOCK, lockDirectory, type Unlock } from './lock.ts';

export { checkIdentity, foundingIdentity } from './identity.ts';

const IDENTITY = 'identity';
/** The identity during a first start. Whatever lies beside it has never been used to vote. */
const PENDING_IDENTITY = 'identity.pending';
const ROSTER = 'roster';
const WAL = 'wal';
const STATE = 'state';
/** Present while every start since `--force-new-cluster` was obeyed has had that flag. */
const FORCED = 'forced';
const DATA = [ROSTER, WAL, STATE];
const CONTENTS = [
  IDENTITY,
  PENDING_IDENTITY,
  PENDING_IDENTITY + DRAFT,
  ROSTER + DRAFT,
  FORCED,
  FORCED + DRAFT,
  ...DATA,
];

/** Collects the contents during `setAside`, and takes its dated name once it has them all. */
const SETTING_ASIDE = 'replaced.partial';
/** The contents that are to replace the directory's own: while they are made, and while they move in. */
const SUCCESSOR = 'successor.new';
const MOVING_IN = 'successor.moving';
const SET_ASIDE = /^replaced-\d{4}-/;
/** What file systems, desktops and volume managers leave in a folder that is otherwise empty. */
const HARMLESS =
  /^(lost\+found|\.(DS_Store|Trash.*|fseventsd|Spotlight-V100|snapshots?|zfs|keep|gitkeep|gitignore)|Thumbs\.db|desktop\.ini|System Volume Information|\$RECYCLE\.BIN)$/;

export interface DataDirectory {
  readonly path: string;
  /**
   * Undefined for a new directory. Reading it throws a DamageError if the directory is damaged:
   * opening does not, so that a damaged directory can still be set aside.
   */
  readonly identity: Identity | undefined;
  /** It holds no data, sound or damaged. */
  readonly isNew: boolean;
  /** `prepare` finds wal/ and state/ empty, and must leave what it puts there durable. */
  create(identity: Identity, prepare: () => Promise<void>): Promise<void>;
  /** Moves the contents to a dated subfolder, whose path it returns. The directory is then new. */
  setAside(): string;
  /**
   * Replaces the contents, atomically, with those that `prepare` makes in the folder it is given,
   * as for `create`. Returns where the old ones were set aside.
   */
  succeed(identity: Identity, prepare: (folder: string) => Promise<void>): Promise<string>;
  close(): Promise<void>;
}

export function walPath(dir: string): string {
  return join(dir, WAL);
}

export function statePath(dir: string): string {
  return join(dir, STATE);
}

export function readRoster(dir: string): Roster {
  return readChecked(dir, ROSTER);
}

export function saveRoster(dir: string, roster: Roster): void {
  writeChecked(dir, ROSTER, roster);
}

/** The founding id of the settings with which `--force-new-cluster` was obeyed. */
export function readForced(dir: string): string | undefined {
  return existsSync(join(dir, FORCED)) ? readChecked(dir, FORCED) : undefined;
}

export function saveForced(dir: string, foundingId: string | undefined): void {
  if (foundingId === undefined)
    attempt('clean', dir, () => rmSync(join(dir, FORCED), { force: true }));
  else writeChecked(dir, FORCED, foundingId);
}

/** Makes the directory if need be, and holds it until `close` or the end of the process. */
export async function openDataDirectory(path: string): Promise<DataDirectory> {
  const dir = resolve(path);
  let unlock: Unlock | undefined;
  try {
    makeFolders(dir);
    accessSync(dir, constants.R_OK | constants.W_OK | constants.X_OK);
    refuseUnrelatedFiles(dir);
    unlock = await lockDirectory(dir);
    if (existsSync(join(dir, SETTING_ASIDE))) setAside(dir);
    settleSuccession(dir);
    // After kill -9, a rename that is visible may not be durable yet.
    syncFolder(dir);
    return lockedDirectory(dir, unlock);
  } catch (error) {
    await unlock?.();
    throw codeOf(error) === undefined ? error : unusable(dir, error as Error);
  }
}

function lockedDirectory(dir: string, close: Unlock): DataDirectory {
  let found = inspect(dir);
  return {
    path: dir,
    get identity(): Identity | undefined {
      if (found instanceof DamageError) throw found;
      return found;
    },
    get isNew(): boolean {
      return found === undefined;
    },
    async create(identity, prepare): Promise<void> {
      invariant(found === undefined, 'only a new data directory is given an identity');
      await create(dir, identity, prepare);
      found = identity;
    },
    setAside(): string {
      const folder = attempt('set aside the contents of', dir, () => setAside(dir));
      found = undefined;
      return folder;
    },
    async succeed(identity, prepare): Promise<string> {
      const successor = join(dir, SUCCESSOR);
      attempt('initialise', successor, () => makeFolders(successor));
      try {
        await create(successor, identity, () => prepare(successor));
      } catch (error) {
        // It may be what filled the disk. Whatever is left is removed by the next open.
        if (!existsSync(join(successor, IDENTITY)))
          await rm(successor, { recursive: true }).catch(() => {});
        throw error;
      }
      const folder = attempt('replace the contents of', dir, () => settleSuccession(dir));
      invariant(folder, 'a directory that is succeeded had contents');
      found = identity;
      return folder;
    },
    close,
  };
}

function inspect(dir: string): Identity | DamageError | undefined {
  const names = readdirSync(dir);
  const hasData = DATA.some((name) => names.includes(name));
  if (!names.includes(IDENTITY) && (names.includes(PENDING_IDENTITY) || !hasData)) return undefined;
  try {
    const identity = readChecked<Identity>(dir, IDENTITY);
    const lost = DATA.find((name) => !names.includes(name));
    return lost === undefined ? identity : missing(join(dir, lost));
  } catch (error) {
    if (error instanceof DamageError) return error;
    throw error;
  }
}

async function create(
  dir: string,
  identity: Identity,
  prepare: () => Promise<void>,
): Promise<void> {
  writeChecked(dir, PENDING_IDENTITY, identity);
  attempt('initialise', dir, () => {
    for (const folder of [walPath(dir), statePath(dir)]) {
      rmSync(folder, { recursive: true, force: true });
      mkdirSync(folder, PRIVATE_FOLDER);
    }
  });
  saveRoster(dir, {});
  await prepare();
  attempt('initialise', dir, () => {
    for (const folder of [walPath(dir), statePath(dir), dir]) syncFolder(folder);
    renameSync(join(dir, PENDING_IDENTITY), join(dir, IDENTITY));
    syncFolder(dir);
  });
}

/** Once begun, it is finished by the next open, so no peer ever starts on half of its data. */
function setAside(dir: string): string {
  const partial = join(dir, SETTING_ASIDE);
  mkdirSync(partial, { recursive: true, mode: PRIVATE_FOLDER });
  syncFolder(dir);
  for (const name of readdirSync(dir)) {
    if (!staysInPlace(name)) renameSync(join(dir, name), join(partial, name));
  }
  syncFolder(partial);
  syncFolder(dir);

  const dated = join(dir, `replaced-${new Date().toISOString().replace(/:|\.\d+/g, '')}`);
  let folder = dated;
  for (let copy = 2; existsSync(folder); copy++) folder = `${dated}-${copy}`;
  renameSync(partial, folder);
  syncFolder(dir);
  return folder;
}

/** A successor that has its identity is whole, and takes over. Any other is dropped. */
function settleSuccession(dir: string): string | undefined {
  const successor = join(dir, SUCCESSOR);
  const movingIn = join(dir, MOVING_IN);
  let folder: string | undefined;
  if (existsSync(join(successor, IDENTITY))) {
    syncFolder(successor);
    if (existsSync(join(dir, IDENTITY))) folder = setAside(dir);
    renameSync(successor, movingIn);
  }
  rmSync(successor, { recursive: true, force: true });
  if (existsSync(movingIn)) {
    syncFolder(dir);
    for (const name of readdirSync(movingIn)) renameSync(join(movingIn, name), join(dir, name));
    syncFolder(dir);
    rmdirSync(movingIn);
    syncFolder(dir);
  }
  return folder;
}

function staysInPlace(name: string): boolean {
  return (
    [LOCK, SETTING_ASIDE, SUCCESSOR, MOVING_IN].includes(name) ||
    SET_ASIDE.test(name) ||
    HARMLESS.test(name)
  );
}

/** A mistyped path must not fill someone's folder. One that is already a peer's may hold anything. */
function refuseUnrelatedFiles(dir: string): void {
  const names = readdirSync(dir);
  const has = (name: string): boolean => names.includes(name);
  if (has(IDENTITY) || has(SETTING_ASIDE) || DATA.every(has)) return;
  const unrelated = names.find((name) => !CONTENTS.includes(name) && !staysInPlace(name));
  if (unrelated === undefined) return;
  throw new OperatorError(
    `${dir} holds files that are not Quorate's, such as ${JSON.stringify(unrelated)}. ` +
      'Give --data-dir an empty or new directory.',
  );
}

function makeFolders(dir: string): void {
  const outermost = mkdirSync(dir, { recursive: true, mode: PRIVATE_FOLDER });
  if (outermost === undefined) return;
  for (let folder = dir; folder.length >= outermost.length; folder = dirname(folder)) {
    syncFolder(dirname(folder));
  }
}

function unusable(dir: string, cause: Error): OperatorError {
  const problem = ['EEXIST', 'ENOTDIR'].includes(codeOf(cause) ?? '')
    ? 'it is not a directory'
    : cause.message;
  return new OperatorError(
    `Cannot keep data in ${dir}: ${problem}. ` +
      'Give --data-dir a directory that this user can write, on a disk with free space.',
    { cause },
  );
}
