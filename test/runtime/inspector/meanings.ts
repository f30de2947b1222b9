/** Each state in a sentence, by its path. The page shows those of the active states. */
import type { ChartName } from '../../../machines/paxos/roles.ts';

export const MEANINGS: Record<ChartName, Record<string, string>> = {
  prepareLoop: {
    '': 'Decides who leads: the failure detector and the prepare phase (Algorithm 1).',
    follower: 'Leaves the leading to another peer.',
    'follower.waiting':
      'It knows of no leader, and will stand for election if none is heard soon, or at once if it starts as the only voter.',
    'follower.following': 'It has had a heartbeat lately. Each new one restarts its timer.',
    'follower.expecting': 'It has promised a candidate, and waits for its first heartbeat.',
    'follower.suspecting': 'Two heartbeats are overdue, so it no longer vouches for the leader.',
    'follower.surveying': 'It is about to stand, and asks its own acceptor where the log stands.',
    'follower.succeeding': 'The leader asked it to take over, so it will skip the pre-vote.',
    candidate: 'Stands for election.',
    'candidate.preVoting': 'Asks whether an election is needed, before raising any ballot.',
    'candidate.preVoting.probing':
      'It asks the voters whether they hear a leader. Without a quorum of answers it raises no ballot.',
    'candidate.preVoting.deferring':
      'Others still hear a leader, so it waits for a heartbeat and asks again. After six waits it contests the leader.',
    'candidate.preparing': 'Has sent Prepare with a ballot above any that it has seen.',
    'candidate.preparing.gathering':
      'It has sent Prepare, and merges the logs that come back with the promises.',
    'candidate.preparing.promising': 'Only its own promise is missing from a quorum.',
    'candidate.preparing.defeated': 'It was outbid or ran out of time, and backs off.',
    leader:
      'A quorum has promised its ballot. It leads until it meets a higher one or loses its quorum.',
  },
  proposer: {
    '': 'Gives each batch a slot and gathers the votes for it: the accept phase (Algorithm 2).',
    idle: 'This peer does not lead, so it refuses proposals.',
    leading: 'Proposes at the ballot that this peer won.',
    'leading.replaying':
      'It proposes the merged log again at its own ballot, with no-ops in the holes.',
    'leading.steady': 'The log is recovered. A slot now takes one round of Accept and Accepted.',
    'leading.steady.announced':
      'A slot takes one round of Accept and Accepted. The followers have been told of every commit.',
    'leading.steady.unannounced': 'Slots have committed, and the followers will be told shortly.',
  },
  acceptor: {
    '': 'Holds the promised ballot and the log, and refuses every lower ballot.',
    recovering: 'It waits to learn how much of the log the store has saved.',
    serving: 'Answers requests, after comparing their ballot with its promise.',
    'serving.synced': 'Every promise and vote that it has made is on disk.',
    'serving.syncing': 'A write is under way. Its promises and votes wait until that is on disk.',
  },
  commitLoop: {
    '': 'Sends the heartbeats and sets their pace: the commit phase (Algorithm 3).',
    heartbeat: 'Commit messages, which also carry global_last_executed.',
    'heartbeat.idle': 'Only a leader sends heartbeats.',
    'heartbeat.leading': 'Sends Commit each commit interval, and resigns without a quorum.',
    'heartbeat.leading.surveying': 'It asks its own acceptor how far the log is committed.',
    'heartbeat.leading.sleeping': 'It has sent Commit, and counts the replies until the next.',
    interval: 'The adaptive timeout.',
    'interval.calm': 'The commit interval has its usual length.',
    'interval.churning':
      'It has unseated a live leader lately. Doing so again lengthens its commit interval.',
  },
  executor: {
    '': 'Applies the committed slots in order, and saves the result.',
    execution: 'It applies each slot once it is committed.',
    checkpoint: 'Saves the state in the background. Only what is saved lets the log be trimmed.',
    'checkpoint.saved': 'All that it has executed is saved.',
    'checkpoint.unsaved': 'Some executed slots wait for the next save.',
    'checkpoint.saving': 'A save is under way.',
    'checkpoint.saving.keepingUp': 'A save is under way, and execution goes on beside it.',
    'checkpoint.saving.congested': 'The store cannot keep up, so clients are held back.',
    snapshot: 'Catches up when the slots that it lacks have been trimmed.',
    'snapshot.idle': 'It needs no snapshot.',
    'snapshot.downloading': "It is behind another peer's trim point, and downloads a snapshot.",
  },
  operation: {
    '': "Carries out operators' changes of membership and leader, one at a time.",
    idle: 'No request waits. It promotes learners that have caught up, and advertises its address.',
    busy: 'Works on the first request in its queue.',
    'busy.request': 'Each report from the leader moves the request a step.',
    'busy.request.starting': 'It takes up the next request, and asks who leads.',
    'busy.request.waiting':
      'It waits for a fresh report, or for one that shows its proposal or handover to have worked.',
    'busy.request.deciding': 'It refuses the request, asks the leader to make way, or proposes.',
    'busy.request.chosen': 'The change is chosen. The answer waits until a quorum has saved it.',
    'busy.inquiry': 'Keeps the reports coming.',
    'busy.inquiry.listening': 'If the reports stop, it asks every member again.',
    'busy.deadline': 'Bounds the wait of every request in the queue.',
    'busy.deadline.running': 'A request whose time runs out fails, or has an unknown outcome.',
    retired: 'This peer is stopping, and refuses requests.',
  },
  liveness: {
    '': 'Knows which members are up, have caught up and have saved the membership.',
    following: 'Only a leader hears from every member, so it answers no inquiry.',
    leading: 'It judges the members at each heartbeat, and reports to the peers that have asked.',
  },
  handover: {
    '': 'Passes the leadership to another voter, when asked to or before this peer stops.',
    idle: 'No handover is under way.',
    choosing: 'It waits for a voter that is up and has caught up.',
    holding: 'New requests wait in the gateway.',
    'holding.draining': 'It holds new requests back, and lets the batches in flight land.',
    'holding.transferring': 'It has asked its successor to stand, and waits for its heartbeat.',
    ending: 'The handover has worked or been given up, and the clients are released.',
    redirecting: 'It stays a moment before it stops, to tell clients who leads now.',
    retired: 'This peer may stop.',
  },
};
