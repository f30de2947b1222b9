/** What the page of `quorate dev` can do with the user's machine. */
import { OperatorError } from '../../../actors/host/operator-error.ts';
import type { connect } from '../../client/connect.ts';
import type { Answer, Question } from '../../inspector/view/machine-wire.ts';
import type { ActorControl } from '../../inspector/view/wire.ts';
import { stateOf } from '../../trace/instance-view.ts';
import type { LocalCluster } from '../local-cluster.ts';

export type DevClient = Awaited<ReturnType<typeof connect>>;

/** The answer of whichever has executed most, among the first majority to answer. */
export function askPeers(cluster: LocalCluster, question: Question): Promise<Answer | undefined> {
  const answers: Answer[] = [];
  return new Promise((resolve) => {
    const choose = (): void => resolve(answers.sort((a, b) => b.slot - a.slot)[0]);
    const asked = cluster.running.map(async (seat) => {
      const answer = await cluster.process(seat).ask(question);
      if (answer && 2 * answers.push(answer) > cluster.seats.length) choose();
    });
    void Promise.all(asked).then(choose);
  });
}

export async function actOn(client: DevClient, control: ActorControl): Promise<string> {
  try {
    return await carryOut(client, control);
  } catch (cause) {
    throw new OperatorError((cause as Error).message, { cause });
  }
}

async function carryOut(client: DevClient, control: ActorControl): Promise<string> {
  if (control.action === 'submit') {
    const { value } = (await client.submit(control.event)) as { value: string };
    return `It is in ${stateOf(value)}.`;
  }
  const { chart, key } = control;
  const actor = client.actor(chart, key);
  if (control.action === 'delete') {
    return (await actor.delete()) ? `Deleted ${key}.` : `There is no ${chart} ${key}.`;
  }
  if (control.action === 'send') {
    const { value, status } = await actor.send(control.event);
    return `${key} ${status === 'active' ? 'is' : 'has finished'} in ${stateOf(value as string)}.`;
  }
  const { value, isNew } = await actor.start(control.input);
  return `${key} ${isNew ? 'has started' : 'exists already, and is'} in ${stateOf(value as string)}.`;
}
