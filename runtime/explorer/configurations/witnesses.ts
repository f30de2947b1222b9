/** Things that a configuration must be seen to reach. */
import type { StateValueFrom } from 'xstate';
import type { Message } from '../../../machines/paxos/messages.ts';
import { idOf, type PeerName } from '../bounds.ts';
import type { Scene } from '../explore.ts';
import type { Charts } from '../role-steps.ts';
import { showValue } from '../wording.ts';

type Witness = (scene: Scene) => boolean;

/** The first slots are chosen, with these values. */
export function chosen(...values: string[]): Witness {
  return ({ history }) =>
    values.every((value, place) => {
      const instance = history.chosen[place + 1];
      return instance !== undefined && showValue(instance.value) === value;
    });
}

export function sends(type: Message['type']): Witness {
  return ({ sent }) => sent.some(({ message }) => message.type === type);
}

export function receives(type: Message['type']): Witness {
  return ({ input }) => input.kind === 'receive' && input.envelope.message.type === type;
}

export function leads(name: PeerName): Witness {
  return ({ peers }) => peers[idOf(name)]?.roles.prepareLoop.snapshot.matches('leader') === true;
}

export function both(first: Witness, second: Witness): Witness {
  return (scene) => first(scene) && second(scene);
}

export const executes: Witness = ({ facts }) => facts.some(({ kind }) => kind === 'executed');

export const twoLeaders: Witness = ({ peers }) =>
  peers.filter(({ roles }) => roles.prepareLoop.snapshot.matches('leader')).length > 1;

export const stepsDown: Witness = ({ before, after }) =>
  before.roles.prepareLoop.snapshot.matches('leader') &&
  after.roles.prepareLoop.snapshot.matches('follower');

export const chosenValueReplayed: Witness = ({ facts, history }) =>
  facts.some(
    (fact) =>
      fact.kind === 'proposed' &&
      fact.instance.ballot > (history.chosen[fact.instance.index]?.ballot ?? Infinity),
  );

export const voteOverwritten: Witness = ({ before, after }) =>
  before.disk.instances.some((old) =>
    after.disk.instances.some(
      ({ index, value }) => index === old.index && showValue(value) !== showValue(old.value),
    ),
  );

export function crashWithVote(fate: 'kept' | 'lost'): Witness {
  return ({ input, before }) =>
    input.kind === 'crash' && input.write === fate && before.writing?.instances.length !== 0;
}

export const promiseLost: Witness = ({ input, before, after }) =>
  input.kind === 'crash' && (before.writing?.promised ?? 0) > after.disk.promised;

export const saveLost: Witness = ({ input }) => input.kind === 'crash' && input.save === 'lost';

export const storeAheadOfLog: Witness = ({ input, after }) =>
  input.kind === 'crash' && after.store.lastExecuted > after.disk.lastCommitted;

export const allTrimmed: Witness = ({ peers }) =>
  peers.every(({ roles }) => roles.acceptor.snapshot.context.log.trimmed > 0);

export const secondPageAsked: Witness = ({ sent, after }) =>
  sent.some(
    ({ message }) =>
      message.type === 'prepare' &&
      message.index > after.roles.prepareLoop.snapshot.context.lastCommitted + 1,
  );

export function readServed(by: PeerName, slot: number): Witness {
  return ({ facts }) =>
    facts.some(
      (fact) => fact.kind === 'readServed' && fact.peer === idOf(by) && fact.lastExecuted === slot,
    );
}

export const readWaitsForSlot: Witness = ({ after }) =>
  after.roles.executor.snapshot.context.reads.length > 0;

export const readAtDeposedLeader: Witness = ({ after, history }) => {
  const { reads, lastIndex } = after.roles.proposer.snapshot.context;
  return reads.length > 0 && history.executed[lastIndex + 1] !== undefined;
};

export const changeRecovered: Witness = ({ after }) =>
  after.roles.prepareLoop.snapshot.context.memberships.length > 1;

export const installs: Witness = ({ input, before, after }) =>
  input.kind === 'download' && after.store.lastExecuted > before.store.lastExecuted;

export const snapshotDiscarded: Witness = ({ input, before, after }) =>
  input.kind === 'download' &&
  input.succeeds &&
  after.roles.executor.snapshot.context.checkpoint.lastExecuted >
    (before.download?.checkpoint?.lastExecuted ?? Infinity);

export const sourceTrimsPastSnapshot: Witness = ({ peers }) =>
  peers.some(
    ({ download }) =>
      download?.checkpoint &&
      (peers[download.source]?.roles.acceptor.snapshot.context.log.trimmed ?? 0) >
        download.checkpoint.lastExecuted,
  );

export const proposerLagsAcceptor: Witness = ({ after: { roles } }) =>
  roles.proposer.snapshot.matches('leading') &&
  roles.proposer.snapshot.context.ballot < roles.acceptor.snapshot.context.promised;

export const defers: Witness = ({ after }) =>
  after.roles.prepareLoop.snapshot.matches({ candidate: { preVoting: 'deferring' } });

export function reaches(slot: number, featureLevel: number): Witness {
  return ({ after }) => {
    const { checkpoint } = after.roles.executor.snapshot.context;
    return checkpoint.lastExecuted === slot && (checkpoint.featureLevel ?? 1) === featureLevel;
  };
}

export function answered(request: string, how: 'granted' | 'denied' | 'doubted'): Witness {
  return ({ facts }) => facts.some((fact) => fact.kind === how && fact.request === request);
}

/** The first slots have been executed as these values, in which a void batch is a no-op. */
export function ran(...values: string[]): Witness {
  return ({ history }) => Object.values(history.executed).map(showValue).join() === values.join();
}

export const flightLost: Witness = ({ before, after }) =>
  (before.gateway?.flights.length ?? 0) > (after.gateway?.flights.length ?? 0);

export function handoverIn(state: StateValueFrom<Charts['handover']>): Witness {
  return ({ after }) => after.roles.handover?.snapshot.matches(state) === true;
}

export const releases: Witness = ({ before, after }) =>
  before.gateway?.hold !== 'off' && after.gateway?.hold === 'off';

export const waitEnds: Witness = ({ input }) => input.kind === 'timer' && input.timer === 'waits';
