/** The prepare loop: follower, candidate and leader (Algorithm 1; paper 3.1, 3.4). */
import { setup } from 'xstate';
import type { Inbox } from '../messages.ts';
import { adoptLinks } from '../round-trip.ts';
import { effects, step, when } from '../step.ts';
import { type PrepareLoopContext, type PrepareLoopInput, prepareLoopContext } from './context.ts';
import {
  askOwnAcceptor,
  becomeLeader,
  concede,
  isAwaited,
  isElected,
  isForThisBallot,
  isOutbid,
  lacksOnlyOwnPromise,
  mergePromise,
  prepare,
  stepDown,
  yieldTo,
} from './election.ts';
import {
  adoptInterval,
  electionDelays,
  follow,
  forgetLeader,
  isFromLeader,
  isFromOtherPeer,
  noteBallot,
  wasNotDialled,
} from './failure-detector.ts';
import {
  contest,
  countAnswer,
  countDeferral,
  hasDeferredEnough,
  isForThisProbe,
  isQuorumLeaderless,
  isQuorumReached,
  mayStand,
  probe,
  reportNoLeader,
  stand,
  survey,
  vouchForCandidate,
  vouchForLeader,
} from './pre-vote.ts';

export const prepareLoop = setup({
  types: {} as {
    context: PrepareLoopContext;
    events: Inbox['prepareLoop'];
    input: PrepareLoopInput;
  },
  actions: effects,
  delays: electionDelays(() => 0.5),
}).createMachine({
  id: 'prepareLoop',
  context: ({ input }) => prepareLoopContext(input),
  on: {
    probe: { actions: step(reportNoLeader) },
    raised: { actions: step(noteBallot) },
    reject: { actions: step(noteBallot) },
    interval: { actions: step(adoptInterval) },
    linked: { actions: step(adoptLinks) },
  },
  initial: 'follower',
  states: {
    follower: {
      id: 'follower',
      on: {
        // Only a Commit counts. If Accepts did, a slowed leader would never be replaced.
        heard: { guard: when(isFromOtherPeer), target: '.following', actions: step(follow) },
        raised: { guard: when(isFromOtherPeer), target: '.expecting', actions: step(noteBallot) },
        takeOver: { guard: when(isFromLeader), target: '.succeeding' },
      },
      initial: 'waiting',
      states: {
        waiting: {
          on: {
            carryingPromise: { target: 'waiting', reenter: true },
            // There is no leader to wait for. The election is the usual one, only sooner.
            soleVoter: { guard: when(wasNotDialled), target: 'surveying' },
          },
          after: { electionTimeout: 'surveying' },
        },
        following: {
          on: { probe: { actions: step(vouchForLeader) } },
          after: { twoHeartbeats: 'suspecting' },
        },
        // A candidate has this peer's promise. It cannot hold off the timeout for ever, since it
        // must pass a pre-vote to ask, and backs off each time it loses.
        expecting: {
          on: {
            probe: { actions: step(vouchForCandidate) },
            carryingPromise: { target: 'expecting', reenter: true },
          },
          after: { firstHeartbeat: 'suspecting' },
        },
        suspecting: {
          on: { carryingPromise: 'expecting' },
          after: { restOfTimeout: 'surveying' },
        },
        surveying: {
          entry: step(survey),
          on: {
            position: [
              { guard: when(mayStand), target: '#preVoting', actions: step(stand) },
              { target: 'waiting', actions: step(forgetLeader) },
            ],
          },
          after: { electionTimeout: 'waiting' },
        },
        // The leader asked for this election, so there is no need for a pre-vote.
        succeeding: {
          entry: step(survey),
          on: {
            position: [
              { guard: when(mayStand), target: '#preparing', actions: step(stand) },
              { target: 'waiting' },
            ],
          },
        },
      },
    },

    candidate: {
      initial: 'preVoting',
      states: {
        preVoting: {
          id: 'preVoting',
          on: {
            probed: { guard: when(isForThisProbe), actions: step(countAnswer) },
            heard: {
              guard: when(isFromOtherPeer),
              target: '#follower.following',
              actions: step(follow),
            },
            raised: {
              target: '#follower.expecting',
              actions: [step(noteBallot), step(forgetLeader)],
            },
          },
          initial: 'probing',
          states: {
            probing: {
              entry: step(probe),
              always: [
                { guard: when(isQuorumLeaderless), target: '#preparing' },
                // The leader's heartbeats never came, so the network is partly partitioned (3.6).
                { guard: when(hasDeferredEnough), target: '#preparing', actions: step(contest) },
                { guard: when(isQuorumReached), target: 'deferring' },
              ],
              after: { electionTimeout: '#follower.surveying' },
            },
            // Others hear a leader. Give its heartbeats time to arrive here too.
            deferring: {
              always: { guard: when(isQuorumLeaderless), target: '#preparing' },
              after: { patience: { target: 'probing', actions: step(countDeferral) } },
            },
          },
        },
        preparing: {
          id: 'preparing',
          entry: step(prepare),
          on: {
            probe: { actions: step(vouchForCandidate) },
            raised: { guard: when(isOutbid), target: '.defeated', actions: step(noteBallot) },
            reject: { guard: when(isOutbid), target: '.defeated', actions: step(noteBallot) },
          },
          // Each page restarts the timer, since a long log takes many. So does part of a page.
          initial: 'gathering',
          states: {
            gathering: {
              on: {
                promise: {
                  guard: when(isAwaited),
                  target: 'gathering',
                  reenter: true,
                  actions: step(mergePromise),
                },
                carryingPromise: { target: 'gathering', reenter: true },
              },
              always: {
                guard: when(lacksOnlyOwnPromise),
                target: 'promising',
                actions: step(askOwnAcceptor),
              },
              after: { electionTimeout: 'defeated' },
            },
            promising: {
              on: {
                promise: {
                  guard: when(isAwaited),
                  target: 'promising',
                  reenter: true,
                  actions: step(mergePromise),
                },
              },
              always: { guard: when(isElected), target: '#leader' },
              after: { electionTimeout: 'defeated' },
            },
            defeated: {
              always: { target: '#follower', actions: [step(concede), step(forgetLeader)] },
            },
          },
        },
      },
    },

    leader: {
      id: 'leader',
      entry: step(becomeLeader),
      exit: step(stepDown),
      on: {
        probe: { actions: step(vouchForLeader) },
        raised: {
          guard: when(isOutbid),
          target: 'follower',
          actions: [step(noteBallot), step(yieldTo)],
        },
        reject: {
          guard: when(isOutbid),
          target: 'follower',
          actions: [step(noteBallot), step(yieldTo)],
        },
        resign: { guard: when(isForThisBallot), target: 'follower', actions: step(forgetLeader) },
      },
    },
  },
});
