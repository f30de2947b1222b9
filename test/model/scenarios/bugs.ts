/** The bugs that scenarios put back: the explorer's, and those that undo one departure each. */
import { BUGS, patch } from '../../../runtime/explorer/bugs/bugs.ts';

export const SCENARIO_BUGS = {
  ...BUGS,
  'a win that sets the ballot unchecked': [
    patch('prepare-loop/election', 'return event.ballot > context.ballot;', 'return false;'),
    ...BUGS['a promise that is lowered'],
  ],
  'leadership read from a rejection': [
    patch(
      'prepare-loop/chart',
      "reject: { guard: when(isOutbid), target: '.defeated', actions: step(noteBallot) },",
      "reject: { guard: when(isForThisBallot), target: '#leader' },",
    ),
  ],
  'a last index that moves backwards': [
    patch('proposer/accept-phase', 'instances.at(-1)?.index ?? lastCommitted', 'lastCommitted'),
  ],
  'instances that are never written': [
    patch('acceptor/durability', 'instances: unwritten', 'instances: []'),
  ],
  'an overtaken batch that still runs': [
    patch('executor/execution', 'value.ballot < checkpoint.fence', 'false'),
  ],
  'a new ballot that keeps the old id': [
    patch('ballot', 'roundOf(above) + 1, owner)', 'roundOf(above) + 1, ownerOf(above))'),
  ],
  'the ballot of a rejection copied': [
    patch('acceptor/handlers', "'prepareLoop', { type: 'reject'", "'acceptor', { type: 'reject'"),
    patch('acceptor/chart', 'fetch: {', 'reject: { actions: step(raise) }, fetch: {'),
  ],
};
