/** The cluster as the steps so far describe it. Each step gives a new world and leaves the old. */
import { activePaths } from './states.ts';
import {
  type Facts,
  MAX_SLOTS,
  type Move,
  type Rig,
  type Role,
  type Slot,
  type Step,
} from './wire.ts';

export interface Peer extends Facts {
  readonly roles: Readonly<Partial<Record<Role, Move>>>;
  /** When it last spoke for itself. */
  readonly heardMs?: number;
}

export interface World {
  /** By seat. */
  readonly peers: Readonly<Record<number, Peer>>;
  readonly rig: Rig;
}

export const NO_PEER: Peer = { roles: {} };

export function firstWorld(seats: readonly number[]): World {
  const peers = Object.fromEntries(seats.map((seat) => [seat, NO_PEER]));
  return { peers, rig: { cuts: [], load: 'off', timeouts: 'adaptive' } };
}

export function after(world: World, step: Step): World {
  const rig = step.rig ? { ...world.rig, ...step.rig } : world.rig;
  const { seat, moves = [], facts } = step;
  if (seat === undefined || (moves.length === 0 && !facts)) return { ...world, rig };
  const known = world.peers[seat] ?? NO_PEER;
  // A new process knows nothing of the last one's states.
  const before = known.isDown && facts?.isDown === false ? NO_PEER : known;
  const roles = { ...before.roles, ...Object.fromEntries(moves.map((move) => [move.role, move])) };
  const heardMs = moves.length > 0 ? step.timeMs : before.heardMs;
  const slots = slotsAfter(before, { roles }, step);
  return { rig, peers: { ...world.peers, [seat]: { ...before, ...facts, roles, heardMs, slots } } };
}

/** A slot that was in progress may have been committed with another value, unseen. */
function slotsAfter(before: Peer, now: Peer, { event, facts }: Step): readonly Slot[] {
  const [was, is] = [logOf(before), logOf(now)];
  const isLearnt = event?.kind === 'deliver' && ['learn', 'restored'].includes(event.type);
  const unsure = (isLearnt ? is?.lastCommitted : is?.trimmed) ?? 0;
  const first = (was?.lastCommitted ?? 0) + 1;
  const { slots: known = [] } = before;
  const added = facts?.slots ?? [];
  if (added.length === 0 && unsure < first) return known;
  const isKept = ({ index }: Slot): boolean =>
    (index < first || index > unsure) && !added.some((slot) => slot.index === index);
  return [...known.filter(isKept), ...added].sort((a, b) => a.index - b.index).slice(-MAX_SLOTS);
}

export interface LogMarks {
  readonly trimmed: number;
  readonly globalLastExecuted: number;
  readonly lastExecuted: number;
  readonly lastCommitted: number;
  readonly lastIndex: number;
}

export function logOf({ roles: { acceptor, executor } }: Peer): LogMarks | undefined {
  if (!acceptor) return undefined;
  const mark = (name: keyof LogMarks): number => Number(acceptor.context[name] ?? 0);
  // The acceptor counts only what is saved, and the executor's thread may have reported later.
  const executed = Math.max(mark('lastExecuted'), Number(executor?.context.lastExecuted ?? 0));
  return {
    trimmed: mark('trimmed'),
    globalLastExecuted: mark('globalLastExecuted'),
    lastExecuted: Math.min(executed, mark('lastCommitted')),
    lastCommitted: mark('lastCommitted'),
    lastIndex: mark('lastIndex'),
  };
}

/** `follower`, `candidate` or `leader`. */
export function officeOf({ roles }: Peer): string | undefined {
  return activePaths(roles.prepareLoop?.state)[0];
}
