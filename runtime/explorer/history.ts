/** What the cluster has ever done, as far as the invariants that span peers need to know. */
import type { Ballot } from '../../machines/paxos/ballot.ts';
import type { Instance, Value } from '../../machines/paxos/instance.ts';
import type { Membership, PeerId } from '../../machines/paxos/membership.ts';
import { FOUNDERS, nameOf } from './bounds.ts';
import type { Fact } from './facts.ts';
import { numberOf } from './interning.ts';
import { Violation } from './invariants.ts';
import { isInEffect } from './operators.ts';
import { showBallot, showValue } from './wording.ts';

interface Proposal extends Instance {
  /** The peers that have ever had it on disk. */
  readonly votes: readonly PeerId[];
}

export interface History {
  readonly requested: readonly Value[];
  /** In order of slot, then ballot. */
  readonly proposals: readonly Proposal[];
  /** By slot, at the lowest ballot that chose it. */
  readonly chosen: Readonly<Record<number, Instance>>;
  readonly executed: Readonly<Record<number, Value>>;
  /** By slot, the parts of a checkpoint that every peer must agree on. */
  readonly checkpoints: Readonly<Record<number, string>>;
  /** By read, the last slot that any peer had executed when it began. */
  readonly readFloors: Readonly<Record<number, number>>;
  /** The requests that are said to have failed for certain, in order of name. */
  readonly denied: readonly string[];
}

export const NO_HISTORY: History = {
  requested: [],
  proposals: [],
  chosen: {},
  executed: {},
  checkpoints: {},
  readFloors: {},
  denied: [],
};

// The product's own comparisons and quorums are under test, so none of them is used here.
const isSame = (a: Value, b: Value): boolean => numberOf(a) === numberOf(b);

function isMajority({ members }: Membership, votes: readonly PeerId[]): boolean {
  const voters = members.filter(({ voter }) => voter);
  return 2 * voters.filter(({ id }) => votes.includes(id)).length > voters.length;
}

export function record(history: History, fact: Fact, isMembershipFixed: boolean): History {
  const who = nameOf(fact.peer);
  switch (fact.kind) {
    case 'requested': {
      if (history.requested.some((asked) => isSame(asked, fact.value))) return history;
      const requested = [...history.requested, fact.value];
      return { ...history, requested: requested.sort((a, b) => numberOf(a) - numberOf(b)) };
    }
    case 'proposed':
      return withProposal(history, fact.instance, []);
    case 'voted':
      return checkDenied(
        choose(withProposal(history, fact.instance, [fact.peer]), isMembershipFixed),
      );
    case 'committed': {
      const chosen = history.chosen[fact.index];
      const claim = `${who} commits ${showValue(fact.value)} in slot ${fact.index}`;
      if (!chosen) {
        throw new Violation('only chosen values are committed', `${claim}, where none is chosen`);
      }
      if (isSame(chosen.value, fact.value)) return history;
      throw new Violation('one value per slot', `${claim}, but ${showChosen(chosen)}`);
    }
    case 'executed': {
      const { index, value } = fact;
      const earlier = history.executed[index] ?? value;
      if (!isSame(earlier, value) || (index > 1 && !history.executed[index - 1])) {
        const detail = `${who} executes ${showValue(value)} in slot ${index}, unlike the others`;
        throw new Violation('executed prefixes agree', detail);
      }
      const executed = { ...history.executed, [index]: value };
      const commands = commandsIn(executed);
      if (new Set(commands).size < commands.length) {
        throw new Violation(
          'a command runs at most once',
          `${who} runs ${showValue(value)} again in slot ${index}`,
        );
      }
      return checkDenied({ ...history, executed });
    }
    case 'reached': {
      const { lastExecuted, fence, membership, featureLevel = 1 } = fact.checkpoint;
      const members = showValue({ kind: 'membership', membership });
      const state = `fence ${showBallot(fence)}, ${members}, level ${featureLevel}`;
      if (featureLevel !== levelAfter(history, lastExecuted)) {
        const detail = `after slot ${lastExecuted}, ${who} has ${state}`;
        throw new Violation('an upgrade is for the members it names', detail);
      }
      const earlier = history.checkpoints[lastExecuted] ?? state;
      if (earlier !== state) {
        const detail = `after slot ${lastExecuted}, ${who} has ${state} and another ${earlier}`;
        throw new Violation('executed prefixes agree', detail);
      }
      return { ...history, checkpoints: { ...history.checkpoints, [lastExecuted]: state } };
    }
    case 'readBegan': {
      const floor = history.readFloors[fact.id] ?? Object.keys(history.executed).length;
      return { ...history, readFloors: { ...history.readFloors, [fact.id]: floor } };
    }
    case 'readServed': {
      const floor = history.readFloors[fact.id] ?? Infinity;
      if (fact.lastExecuted >= floor) return history;
      const detail = `${who} reads at slot ${fact.lastExecuted}, but slot ${floor} had been executed`;
      throw new Violation('reads are not stale', detail);
    }
    case 'denied':
      return checkDenied({ ...history, denied: [...history.denied, fact.request].sort() });
    case 'doubted':
      return history;
    case 'granted': {
      const { request, membership } = fact;
      if (!membership) return history;
      const chosen = membershipsIn(history).slice(0, membership.version + 1);
      const isChosen = numberOf(chosen.at(-1)) === numberOf(membership);
      if (isChosen && chosen.some((it) => isInEffect(request, it))) return history;
      throw new Violation(
        'a granted change is chosen and saved',
        `${who} grants ${request}, which is not chosen`,
      );
    }
  }
}

function commandsIn(executed: History['executed']): string[] {
  const batches = Object.values(executed).filter(({ kind }) => kind === 'batch');
  return batches.map(showValue).filter((name) => name !== 'empty');
}

/** The founders, and each membership that the chosen slots through `last` bring in, by version. */
function membershipsIn({ chosen }: History, last = Infinity): Membership[] {
  const memberships = [FOUNDERS];
  for (const { index, value } of Object.values(chosen)) {
    if (index > last || value.kind !== 'membership') continue;
    if (value.membership.version === memberships.length) memberships.push(value.membership);
  }
  return memberships;
}

function levelAfter(history: History, last: number): number {
  const levels = Object.values(history.chosen).map(({ index, value }) =>
    index <= last &&
    value.kind === 'upgrade' &&
    value.membershipVersion === membershipsIn(history, index).length - 1
      ? value.featureLevel
      : 1,
  );
  return Math.max(1, ...levels);
}

function checkDenied(history: History): History {
  const done = history.denied.find(
    (request) =>
      commandsIn(history.executed).includes(request) ||
      membershipsIn(history).some((membership) => isInEffect(request, membership)),
  );
  if (done === undefined) return history;
  throw new Violation('a definite failure never takes effect', `${done} is denied, and done`);
}

function showChosen({ value, ballot }: Instance): string {
  return `${showValue(value)} is chosen at ${showBallot(ballot)}`;
}

function withProposal(history: History, instance: Instance, voters: readonly PeerId[]): History {
  const { index, ballot, value } = instance;
  const known = history.proposals.find((other) => other.index === index && other.ballot === ballot);
  if (known && !isSame(known.value, value)) {
    const values = `${showValue(known.value)} and ${showValue(value)}`;
    const detail = `slot ${index} has both ${values} at ${showBallot(ballot)}`;
    throw new Violation('one value per ballot and slot', detail);
  }
  const votes = [...new Set([...(known?.votes ?? []), ...voters])].sort();
  const others = history.proposals.filter((other) => other !== known);
  const proposals = [...others, { index, ballot, value, votes }];
  return {
    ...history,
    proposals: proposals.sort((a, b) => a.index - b.index || a.ballot - b.ballot),
  };
}

function choose(history: History, isMembershipFixed: boolean): History {
  const chosen: Record<number, Instance> = {};
  for (const { index, ballot, value, votes } of history.proposals) {
    const membership = isMembershipFixed ? FOUNDERS : governing(chosen, index, ballot);
    if (!membership || !isMajority(membership, votes)) continue;
    const first = chosen[index] ?? { index, ballot, value };
    if (!isSame(first.value, value)) {
      const both = `${showChosen(first)} and ${showChosen({ index, ballot, value })}`;
      throw new Violation('one value per slot', `in slot ${index}, ${both}`);
    }
    if (value.kind !== 'noop' && !history.requested.some((asked) => isSame(asked, value))) {
      throw new Violation('only proposed values are chosen', `${showChosen(first)} unasked`);
    }
    chosen[index] = first;
  }
  return { ...history, chosen };
}

/**
 * The membership that the slots before `index` leave. Slots commit in order, so votes at a ballot
 * choose nothing unless every earlier slot is chosen at that ballot or a lower one.
 */
function governing(
  chosen: History['chosen'],
  index: number,
  ballot: Ballot,
): Membership | undefined {
  let membership = FOUNDERS;
  for (let slot = 1; slot < index; slot++) {
    const earlier = chosen[slot];
    if (!earlier || earlier.ballot > ballot) return undefined;
    const { value } = earlier;
    if (value.kind === 'membership' && value.membership.version === membership.version + 1) {
      membership = value.membership;
    }
  }
  return membership;
}
