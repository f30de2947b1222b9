/**
 * How a cluster goes from one version of its machine to the next.
 *
 * Each member offers the versions that it has. One with a newer version tries the migration on its
 * own state, outside the log, and offers the outcome. An offer may outlive its process, so once all
 * are ready each must confirm the latest round of offers. The last confirmation is the switch.
 * Until then no command runs the new code, so any member may go back.
 */
import type { AtomicStore, StoreReader } from '../state-machine.ts';
import type { OfferVersions, RolloutCommand, Thrown, UserReply } from './commands.ts';
import type { ValueCodec } from './plain.ts';
import type { Migration } from './types.ts';
import {
  findVersion,
  numberOf,
  successorIn,
  type VersionName,
  WrongMachineError,
} from './versions.ts';

const ROW = 'mr';
const FORMAT = 1;
const MAX_ERROR_LENGTH = 1024;

export type MembersOffer = Pick<OfferVersions, 'versions' | 'trial'>;

export interface Retired extends VersionName {
  /** The effects up to this serial number were started by it, or by an earlier one. */
  readonly lastSerial: number;
}

export interface Rollout {
  readonly format: number;
  readonly members: readonly number[];
  readonly seats: readonly number[];
  /** By peer id. */
  readonly offers: Readonly<Record<number, MembersOffer>>;
  readonly round: number;
  readonly confirmed: readonly number[];
  /** What most members have for the version in force. */
  readonly code?: string;
  /** Those that may still be needed, the oldest first. */
  readonly retired: readonly Retired[];
  /** While steps remain. With an error, it waits for a member to restart. */
  readonly migration?: {
    readonly from: number;
    readonly cursor: Uint8Array;
    readonly error?: string;
  };
}

const EMPTY: Rollout = {
  format: FORMAT,
  members: [],
  seats: [],
  offers: {},
  round: 0,
  confirmed: [],
  retired: [],
};

/** What the layer lends to one command. */
export interface Switching {
  readonly store: AtomicStore;
  readonly codec: ValueCodec;
  readonly agreed: string;
  readonly lastSerial: number;
  needed(): readonly Retired[];
  /** One step, by the version with this id. It is undone if it throws. */
  migrate(id: string, migration: Migration): UserReply;
  enact(id: string): void;
}

/** A new value is never the same array, so this cannot be stale. */
const decoded = new WeakMap<Uint8Array, Rollout>();

export function readRollout(store: StoreReader, codec: ValueCodec): Rollout {
  const bytes = store.get(ROW);
  if (!bytes) return EMPTY;
  const known = decoded.get(bytes);
  if (known) return known;
  const rollout = codec.decode(bytes) as Rollout;
  if (rollout.format !== FORMAT) {
    throw new WrongMachineError(
      `The machine's versions have format ${rollout.format}, and this release reads format ` +
        `${FORMAT}. Run the release that wrote them.`,
    );
  }
  decoded.set(bytes, rollout);
  return rollout;
}

export function roll(command: RolloutCommand, switching: Switching): void {
  const { store, codec } = switching;
  const before = readRollout(store, codec);
  const after = next(before, command, switching);
  if (after === before) return;
  // Node.js may word an error differently on each peer.
  const essence = JSON.stringify(after, (key, value) =>
    key === 'error' && value !== undefined ? true : key === 'cursor' ? [...value] : value,
  );
  store.putAs(ROW, codec.encode(after, 'the versions'), codec.encode(essence, 'the versions'));
}

/** The id of the version that this member has tried, and found nothing wrong with. */
export function readyFor(
  { offers, code }: Rollout,
  agreed: string,
  peer: number,
): string | undefined {
  const { versions = [], trial } = offers[peer] ?? {};
  if (trial?.from !== agreed || trial.error !== undefined) return undefined;
  return successorIn(versions, { id: agreed, code })?.id;
}

/** The id of the version that every member is ready for. */
export function targetOf(rollout: Rollout, agreed: string): string | undefined {
  const [first, ...others] = rollout.members.map((peer) => readyFor(rollout, agreed, peer));
  return others.every((id) => id === first) ? first : undefined;
}

/** What each member has for the version in force. */
export function codesOf(
  { members, offers, code }: Rollout,
  agreed: string,
): (string | undefined)[] {
  return members.map(
    (peer) => findVersion(offers[peer]?.versions ?? [], { id: agreed, code })?.code,
  );
}

export function errorText({ name, message }: Thrown): string {
  return `${name}: ${message}`.slice(0, MAX_ERROR_LENGTH).toWellFormed();
}

function next(rollout: Rollout, command: RolloutCommand, switching: Switching): Rollout {
  switch (command.op) {
    case 'offerVersions':
      return switched(offered(rollout, command, switching.agreed), switching);
    case 'confirmVersion': {
      const { round, confirmed } = rollout;
      if (command.round !== round || confirmed.includes(command.peer)) return rollout;
      return switched({ ...rollout, confirmed: [...confirmed, command.peer] }, switching);
    }
    case 'migrate':
      return stepped(rollout, switching);
  }
}

function offered(before: Rollout, command: OfferVersions, agreed: string): Rollout {
  const { peer, members, seats, versions, trial, isFirst } = command;
  const offers: Record<number, MembersOffer> = {};
  for (const member of members) {
    const offer = member === peer ? { versions, trial } : before.offers[member];
    // A restart is how an operator asks for a failed migration to be tried again.
    const isRetried = isFirst && offer?.trial?.error !== undefined;
    if (offer) offers[member] = isRetried ? { versions: offer.versions } : offer;
  }
  const after = { ...before, members, seats, offers, round: before.round + 1, confirmed: [peer] };
  const codes = codesOf(after, agreed);
  const backers = (code: unknown): number => codes.filter((each) => each === code).length;
  const code = codes.find((each) => 2 * backers(each) > members.length) ?? before.code;
  // A step must not run again while only some have the mended code.
  const resumes = isFirst && backers(code) === members.length;
  const { migration } = before;
  return {
    ...after,
    code,
    ...(resumes && migration && { migration: { ...migration, error: undefined } }),
  };
}

function switched(rollout: Rollout, switching: Switching): Rollout {
  const { members, offers, confirmed, code } = rollout;
  const { agreed, lastSerial } = switching;
  const target = targetOf(rollout, agreed);
  if (!target || rollout.migration || !members.every((peer) => confirmed.includes(peer))) {
    return rollout;
  }
  const retired = [...switching.needed(), { id: agreed, code, lastSerial }];
  const from = numberOf(agreed);
  const reply = switching.migrate(target, { from, cursor: undefined, isTrial: false });
  if (!(reply instanceof Uint8Array)) {
    const trial = { from: agreed, error: errorText(reply) };
    const failed = members.map((peer) => [peer, { ...offers[peer], trial }]);
    return { ...rollout, offers: Object.fromEntries(failed), confirmed: [] };
  }
  switching.enact(target);
  const migration = remaining(from, reply, switching.codec);
  return { ...rollout, confirmed: [], code: codesOf(rollout, target)[0], retired, migration };
}

function stepped(rollout: Rollout, { agreed, codec, migrate }: Switching): Rollout {
  const { migration } = rollout;
  if (!migration || migration.error !== undefined) return rollout;
  const { from, cursor } = migration;
  const reply = migrate(agreed, { from, cursor: codec.decode(cursor), isTrial: false });
  if (reply instanceof Uint8Array) return { ...rollout, migration: remaining(from, reply, codec) };
  return { ...rollout, migration: { from, cursor, error: errorText(reply) } };
}

function remaining(from: number, cursor: Uint8Array, codec: ValueCodec): Rollout['migration'] {
  return codec.decode(cursor) === undefined ? undefined : { from, cursor };
}
