/** What piscina loads in every thread but the executor's. */
import * as consensus from '../../actors/consensus.ts';
import * as acceptor from './acceptor.ts';
import * as network from './network.ts';
import type { Task } from './orders.ts';
import { hostThread } from './worker.ts';

export default (task: Task): Promise<void> => hostThread(task, { consensus, acceptor, network });
