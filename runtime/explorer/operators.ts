/** Operators' requests, such as `remove C`, and what must be true of the answers. */
import type { Membership, PeerId } from '../../machines/paxos/membership.ts';
import type { Outcome, Task } from '../../machines/paxos/operation/outcomes.ts';
import { idOf, nameOf } from './bounds.ts';
import type { Fact } from './facts.ts';
import { Violation } from './invariants.ts';
import type { RoleState, RoleSteps } from './role-steps.ts';

/** The timers that a handover may need to let its clients go. */
const MAX_TIMERS_TO_RELEASE = 2;

export function taskOf(request: string): Task {
  const [verb, name = ''] = request.split(' ');
  if (verb === 'add') return { kind: 'add', address: name };
  if (verb === 'remove') return { kind: 'remove', id: idOf(name) };
  if (verb === 'handOver') return { kind: 'handOver', to: idOf(name) };
  throw new Error(`an operator cannot ask "${request}"; use add, remove, handOver or retire`);
}

export function factOf(peer: PeerId, request: string, outcome: Outcome): Fact {
  if (!outcome.ok)
    return { peer, kind: outcome.code === 'unknown' ? 'doubted' : 'denied', request };
  const membership = typeof outcome.result === 'number' ? undefined : outcome.result.membership;
  return { peer, kind: 'granted', request, membership };
}

/** No two operators of a configuration may ask the same, or this could not tell whose change it was. */
export function isInEffect(request: string, { members }: Membership): boolean {
  const [verb, name] = request.split(' ');
  const isMember = members.some(({ address }) => address === name);
  return verb === 'add' ? isMember : verb === 'remove' && !isMember;
}

/** `saved` gives the membership in a peer's store. */
export function checkSaved(fact: Fact, saved: (id: PeerId) => Membership): Violation | undefined {
  if (fact.kind !== 'granted' || !fact.membership) return undefined;
  const { members, version } = fact.membership;
  const voters = members.filter(({ voter }) => voter);
  const savers = voters.filter(({ id }) => saved(id).version >= version);
  if (2 * savers.length > voters.length) return undefined;
  const count = `${savers.length} of ${voters.length} voters have saved it`;
  return new Violation(
    'a granted change is chosen and saved',
    `${nameOf(fact.peer)} grants ${fact.request}, but ${count}`,
  );
}

/** Time alone must be enough, since no message need ever arrive. */
export function checkReleases(self: PeerId, steps: RoleSteps, handover: RoleState): void {
  let state = handover;
  for (let fired = 0; fired < MAX_TIMERS_TO_RELEASE && state.timers[0]; fired++) {
    const { next, sent } = steps.step('handover', state, state.timers[0]);
    if (sent.some(({ message }) => message.type === 'hold' && !message.held)) return;
    state = next;
  }
  const detail = `${nameOf(self)} holds its clients, and no timer will release them`;
  throw new Violation('a handover releases its clients', detail);
}
