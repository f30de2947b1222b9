/** Safety bugs to put back, one at a time. Any checker may use them with `importMutant`. */
import type { Patch } from './mutate.ts';

export const patch = (file: string, find: string, replace: string): Patch => ({
  file: `machines/paxos/${file}.ts`,
  find,
  replace,
});

export const BUGS = {
  'a vote before the sync': [
    patch(
      'acceptor/handlers',
      '  const stored = isCommitted',
      `send(from, 'proposer', { type: 'accepted', from: self, ballot, index });
       const stored = isCommitted`,
    ),
  ],
  'a promise before the sync': [
    patch(
      'acceptor/handlers',
      '    else promising = replyAfterSync(',
      `else send(from, 'prepareLoop', message);
       if (!isOnDisk) promising = replyAfterSync(`,
    ),
  ],
  'a candidate that does not promise': [
    patch(
      'prepare-loop/election',
      'return ask(context, context.self, context.lastCommitted + 1, send);',
      'return { promises: withVote(context.promises, context.self) };',
    ),
  ],
  'a promise that is lowered': [
    patch('acceptor/handlers', 'return ballot < promised;', 'return false;'),
    patch('acceptor/handlers', 'return ballot > promised;', 'return ballot !== promised;'),
  ],
  'a vote that breaks a promise': [
    patch('acceptor/chart', 'accept: byBallot(onAccept),', 'accept: byBallot(onAccept).slice(1),'),
  ],
  'a ballot reused after a restart': [
    patch(
      'prepare-loop/pre-vote',
      'Math.max(context.highestSeen, promised)',
      'context.highestSeen',
    ),
  ],
  'committing the entry of an older ballot': [
    patch('acceptor/progress', '({ ballot }) => ballot === leader.ballot', '() => true'),
  ],
  'votes counted twice': [
    patch(
      'proposer/accept-phase',
      'withVote(proposal.votes, vote.from)',
      '[...proposal.votes, vote.from]',
    ),
    patch(
      'proposer/accept-phase',
      '!isQuorum(membership, votes)',
      '2 * votes.length <= membership.members.length',
    ),
  ],
  'a vote of another ballot counted': [
    patch('proposer/accept-phase', 'ballot === context.ballot && index >', 'index >'),
  ],
  'the lowest ballot wins the merge': [
    patch('prepare-loop/merge', 'ballot > rival.ballot', 'ballot < rival.ballot'),
  ],
  'a merge that expects all ballots to agree': [
    patch('prepare-loop/merge', 'if (rival?.ballot === ballot) {', 'if (rival) {'),
  ],
  'a no-op replayed over a recovered value': [
    patch('proposer/accept-phase', 'recovered ?? NOOP', 'NOOP'),
  ],
  'a replay that alters the batch': [
    patch(
      'proposer/accept-phase',
      '? next.value :',
      '? { ...next.value, ballot: context.ballot } :',
    ),
  ],
  'a heartbeat that pairs an old ballot with a newer index': [
    patch('commit-loop/heartbeat', 'return position.promised === ballot;', 'return true;'),
  ],
  'a promise that omits trimmed slots': [
    patch('acceptor/handlers', 'if (index <= log.trimmed) {', 'if (false) {'),
  ],
  'a promise counted on its first page': [
    patch('prepare-loop/election', 'if (page.more && last)', 'if (false)'),
  ],
  'unsaved slots reported as saved': [
    patch(
      'executor/checkpoints',
      "send(self, 'store', { type: 'save', checkpoint });",
      `send(self, 'store', { type: 'save', checkpoint });
       send(self, 'acceptor', { type: 'saved', lastExecuted: checkpoint.lastExecuted });`,
    ),
  ],
  'gle taken from the fastest peer': [
    patch('commit-loop/heartbeat', 'Math.min(...peers', 'Math.max(...peers'),
  ],
  'trimming unsaved slots': [
    patch('log', 'lastCommitted: last,', 'lastCommitted: last, lastExecuted: last,'),
  ],
  'a trim that keeps its instances': [patch('log', 'slots: withoutThrough(log.slots, last), ', '')],
  'a fence that follows the ballot of the slot': [
    patch('executor/execution', '!isVoid ? value.ballot :', '!isVoid ? ballot :'),
  ],
  'a recovered membership ignored': [
    patch(
      'prepare-loop/election',
      'membershipsThrough(context.membership, instancesIn(merged, 0))',
      '[context.membership]',
    ),
  ],
  'the old membership decides slots after a change': [
    patch('proposer/accept-phase', 'memberships = memberships.slice(1);', ''),
  ],
  'the vote of a learner counted': [
    patch(
      'quorum',
      'return lead > 0;',
      'return 2 * votes.length > members.filter(({ voter }) => voter).length;',
    ),
  ],
  'a snapshot installed over a newer state': [
    patch(
      'executor/checkpoints',
      'return snapshot.checkpoint.lastExecuted > checkpoint.lastExecuted;',
      'return true;',
    ),
  ],
  'a read without confirmation': [
    patch('proposer/reads', ' && isQuorumOfAll(memberships, read.votes)', ''),
  ],
  'a read that does not wait for its slot': [
    patch('executor/execution', '[...reads, { id, index }]', '[...reads, { id, index: 0 }]'),
  ],
  'an earlier round vouching for a read': [
    patch('proposer/reads', 'read.round <= event.round', 'true'),
  ],
  'a snapshot that commits a losing vote': [
    patch('acceptor/progress', 'instance.ballot >= ballot', 'instance.ballot <= ballot'),
  ],
  "a membership in the candidate's own log ignored": [
    patch(
      'prepare-loop/election',
      'const memberships = membershipsThrough(',
      'const memberships = page.from === context.self ? context.memberships : membershipsThrough(',
    ),
  ],
  'an upgrade that outlives its members': [
    patch('executor/execution', 'membershipVersion !== checkpoint.membership.version', 'false'),
  ],

  'a batch voided by a change of leader': [
    patch('flights', '!inLog && ballot !== leader', 'ballot !== leader'),
  ],
  'a batch voided by another of its ballot': [
    patch(
      'flights',
      'inLog && ballot < batch.ballot',
      'inLog && ballot <= batch.ballot && id !== batch.id',
    ),
    patch('flights', 'voided = flights.filter(({ inLog,', 'voided = flights.filter(({ id, inLog,'),
  ],
  'a void batch that runs': [patch('executor/execution', 'isVoid ? NOOP : value', 'value')],
  'a batch voided by a snapshot': [
    patch('flights', 'NONE, NONE, undefined, skipped', 'skipped, NONE, undefined, NONE'),
  ],
  'a batch left open by a snapshot': [patch('flights', 'undefined, skipped', 'undefined, NONE')],
  'a refusal that voids every batch': [
    patch('flights', 'refused = flights.filter((flight) => flight.id === id)', 'refused = flights'),
  ],
  'a Propose sent twice': [patch('flights', 'return !inLog;', 'return true;')],
  "another peer's batch taken for one's own": [patch('flights', 'batch.origin === self', 'true')],
  'a batch vouching for later reads': [patch('flights', '!inLog && id <= last.id', '!inLog')],
  'a write that overtakes a read': [
    patch('flights', 'applied ? readsThrough(flights, applied) : NONE', 'NONE'),
  ],
  'a confirmation of an unknown read': [
    patch('flights', 'flights.find((flight) => flight.id === id)', 'flights.at(-1)'),
  ],

  'a change granted before it is saved': [
    patch('operation/reports', 'isQuorum(report.membership, report.saved)', 'true'),
  ],
  'a change taken as saved once it is committed': [
    patch(
      'liveness/assessment',
      '({ lastExecuted }) => lastExecuted >= changedAt',
      '({ lastCommitted }) => lastCommitted >= changedAt',
    ),
  ],
  "a rival's change taken for one's own": [
    patch('operation/reports', ' && hasTakenEffect(task, plan, report.membership)', ''),
  ],
  'a change denied while it is proposed': [
    patch('operation/queue', 'context.proposals.length > 0 || ', ''),
  ],
  'a refusal that clears every proposal': [
    patch('operation/reports', 'proposals.filter((other) => other !== id)', '[]'),
  ],
  'proposals forgotten with their leader': [
    patch(
      'operation/reports',
      'return { report, incumbent,',
      'return { proposals: [], report, incumbent,',
    ),
  ],
  'a handover that keeps its clients': [patch('handover/chart', 'exit: step(releaseClients),', '')],
  'a handover that waits for ever': [
    patch('handover/chart', "after: { successionTimeout: '#ending' },", ''),
  ],
} satisfies Record<string, readonly Patch[]>;

export type Bug = keyof typeof BUGS;
