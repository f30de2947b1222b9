/** The remaining cases, and proof that the cases fail when what they guard is taken out. */
import { expect, test } from 'vitest';
import { importMutant } from '../../../runtime/explorer/bugs/mutate.ts';
import { THOROUGH } from './links-cases.ts';

test.each(Object.entries(THOROUGH))('%s', (_, run) => run(1));

const NARROW = 'large values fill a narrow link';
const without = (file, find, replace) => [{ file, find, replace }];

test.each([
  [
    'dropping copies',
    NARROW,
    without('transport/outbox.ts', 'this.#underWay.has(identity)', 'false'),
    /to be greater than|"?failed"?: [1-9]/,
  ],
  [
    'the window',
    NARROW,
    without('transport/outbox.ts', 'this.#sent - this.#acked >= windowBytes', 'false'),
    /hadElection|to match object/,
  ],
  [
    'holding a Commit to what the link has carried',
    'one slow follower holds up nobody, and catches up afterwards',
    without('transport/outbox.ts', 'isWhole ? commit :', 'true ? commit :'),
    /it has caught up/,
  ],
  [
    'the allowance for round trips',
    'peers a second apart elect a leader, keep it and replace it',
    without('machines/paxos/prepare-loop/failure-detector.ts', 'MARGIN = 1.5', 'MARGIN = 0'),
    /a peer leads/,
  ],
  [
    'the back-off',
    'rivals whose syncs outlast the timeout back off until one is elected',
    without('machines/paxos/prepare-loop/failure-detector.ts', '2 ** args.context.defeats', '1'),
    /a peer leads/,
  ],
  [
    'sending pages ahead',
    'a far peer catches up from the log in few round trips',
    without('machines/paxos/acceptor/paging.ts', 'PAGES_PER_REQUEST = 4', 'PAGES_PER_REQUEST = 1'),
    /to be less than/,
  ],
])('without %s, it is not so that %s', async (_, name, patches, symptom) => {
  const { QUICK, THOROUGH } = await importMutant('test/runtime/simulator/links-cases.ts', patches);
  await expect({ ...QUICK, ...THOROUGH }[name](1)).rejects.toThrow(symptom);
});
