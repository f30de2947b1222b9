/**
 * The versions of a machine that a peer has loaded. Each has an id, and the state names the one in
 * force. A declared version's id holds its number and its code, so even the first agreement on a
 * machine, at feature level 1, is one on both.
 */
import { InvariantError } from '../../invariant.ts';
import type { VersionName } from './commands.ts';
import type { Rerun } from './overflow.ts';
import type { Machine } from './types.ts';

export const MAX_VERSIONS = 32;
/** What the id of a module begins with if it declares neither a machineId nor a version. */
const HASH_ID = 'sha256:';
/** No machineId has a space. */
const VERSIONED_ID = /^(\S+) version (\d+) code (\S+)$/;

export type { VersionName };

export interface Version extends VersionName {
  readonly machine: Machine;
}

export interface LoadedMachine extends Version {
  /** Those that it carries, the newest first. */
  readonly earlier?: readonly Version[];
  /** Without it an overflow is an error like any other, which suits only peers in one thread. */
  readonly rerun?: Rerun;
}

/** This peer cannot run what the others do. */
export class WrongMachineError extends InvariantError {}

/** `textHash` names a module that declares nothing. */
export function loadedMachine(
  machine: Machine,
  code: string,
  previous?: LoadedMachine,
  textHash = code,
): LoadedMachine {
  const { machineId, machineVersion = 0, sameCodeAs = code, lineage } = machine;
  const earlier = versionsOf(previous);
  if (previous && numberOf(previous.id) >= machineVersion) {
    throw new RangeError(
      `its machineVersion must be above that of its previous module, which is ${numberOf(previous.id)}`,
    );
  }
  // The first release allowed other code under one id, but had no durable actors.
  const isStrict = machineVersion > 0 || lineage !== undefined;
  const id = isStrict
    ? `${machineId ?? 'machine'} version ${machineVersion} code ${sameCodeAs}`
    : (machineId ?? HASH_ID + textHash);
  const carrying = previous && lineage?.carrying(earlier.map((each) => each.machine));
  return {
    id,
    // If its id has no digest, `sameCodeAs` must stand here.
    code: isStrict ? code : sameCodeAs,
    earlier,
    machine: carrying ? { ...machine, ...carrying } : machine,
  };
}

/** The newest first. */
export function versionsOf(loaded: LoadedMachine | undefined): Version[] {
  return loaded ? [loaded, ...(loaded.earlier ?? [])] : [];
}

/** A module that declares no version counts as version 0. */
export function numberOf(id: string): number {
  return Number(VERSIONED_ID.exec(id)?.[2] ?? 0);
}

function nameIn(id: string): string {
  return VERSIONED_ID.exec(id)?.[1] ?? id;
}

export function codeOf({ id, code }: VersionName): string | undefined {
  return VERSIONED_ID.exec(id)?.[3] ?? code;
}

/** A hash of the text changes with any comment, so the same code answers to it too. */
export function findVersion<Known extends VersionName>(
  known: readonly Known[],
  { id, code }: VersionName,
): Known | undefined {
  const mayStandIn = code !== undefined && id.startsWith(HASH_ID);
  return known.find(
    (each) => each.id === id || (mayStandIn && each.id.startsWith(HASH_ID) && each.code === code),
  );
}

/**
 * Other code under one machineId has always been allowed. But a module that is only carried is meant
 * to be unchanged, and most likely shares a file with the new version by mistake.
 */
export function isAltered(known: readonly Version[], own: Version, { code }: VersionName): boolean {
  return own !== known[0] && !VERSIONED_ID.test(own.id) && code !== undefined && code !== own.code;
}

/** The next after the one in force. A module that is several ahead goes through each. */
export function successorIn<Known extends VersionName>(
  known: readonly Known[],
  inForce: VersionName,
): Known | undefined {
  return known[known.indexOf(findVersion(known, inForce) as Known) - 1];
}

/** For a peer whose versions lack the one that the cluster runs, or is switching to. */
export function wrongMachine(known: readonly Version[], wanted: VersionName): WrongMachineError {
  const [newest] = known;
  const [number, ownNumber] = [numberOf(wanted.id), numberOf(newest?.id ?? '')];
  const areStrict = [wanted, newest].every((each) => VERSIONED_ID.test(each?.id ?? ''));
  if (!newest || (number + ownNumber === 0 && !areStrict))
    return otherMachine(wanted.id, newest?.id);
  const twin = known.find(({ id }) => numberOf(id) === number);
  if (twin) return otherCode(twin, wanted, twin !== newest);
  if (number > ownNumber) {
    return new WrongMachineError(
      `The cluster has gone on to version ${number} of its machine, and this peer's module is ` +
        `${describe(ownNumber)}. A switch cannot be undone: give --machine version ${number}, or ` +
        'a later one that carries it.',
    );
  }
  return new WrongMachineError(
    `This peer's state is at ${describe(number)} of the machine, which its module, version ` +
      `${ownNumber}, does not carry. Keep that code in a file of its own, and name the file as ` +
      "`previous`: export const previous = './FILE.js'; If the other peers have switched " +
      "already, you may instead move this peer's data aside and start it with --replace.",
  );
}

/** For a peer that lacks a version which is no longer in force, but still has work to finish. */
export function stillNeeded(known: readonly Version[], wanted: VersionName): WrongMachineError {
  const number = numberOf(wanted.id);
  const twin = known.find(({ id }) => numberOf(id) === number);
  if (twin) return otherCode(twin, wanted, true);
  return new WrongMachineError(
    `The cluster still needs ${describe(number)} of its machine, for a migration, effects or ` +
      "inline actors that are not finished, and this peer's module does not carry it. Put its " +
      '`previous` back, until `quorate status` no longer lists that version as needed.',
  );
}

function describe(number: number): string {
  return number === 0 ? 'version 0 (no machineVersion)' : `version ${number}`;
}

function otherMachine(wantedId: string, ownId: string | undefined): WrongMachineError {
  const agreed = JSON.stringify(wantedId);
  const orKeepId = [wantedId, ownId].some((id) => VERSIONED_ID.test(id ?? ''))
    ? ''
    : ` Or, if this one treats old commands alike, add to it: export const machineId = ${agreed};`;
  const remedy = ownId
    ? `has ${JSON.stringify(ownId)}. Give --machine the cluster's module. To change its code, ` +
      `declare a machineVersion and carry that module as \`previous\`.${orKeepId}`
    : 'has none. Give --machine its module.';
  return new WrongMachineError(`The cluster runs the machine ${agreed}, and this peer ${remedy}`);
}

function otherCode(own: VersionName, wanted: VersionName, isCarried: boolean): WrongMachineError {
  const number = numberOf(wanted.id);
  const remedy = isCarried
    ? 'A module that is carried as `previous`, and the files that it imports, must stay as they ran.'
    : `To change the code, ${number ? 'raise' : 'declare a'} machineVersion and carry the old module as \`previous\`.`;
  const code = codeOf(wanted);
  const isHash = [own, wanted].every(({ id }) => id.startsWith(HASH_ID));
  const name = nameIn(wanted.id);
  const needsId = nameIn(own.id) !== name && !(isHash && code);
  const words = [
    ...(needsId ? [`export const machineId = ${JSON.stringify(name)};`] : []),
    ...(code ? [`export const sameCodeAs = "${code}";`] : []),
  ];
  const [has, wants] = [own, wanted].map((each) =>
    needsId ? JSON.stringify(each.id) : codeOf(each),
  );
  return new WrongMachineError(
    `This peer has other code than the cluster for ${describe(number)} of the machine: ${has}, ` +
      `not ${wants}. ${remedy} Only if the two treat every command alike, add to this one: ` +
      words.join(' '),
  );
}
