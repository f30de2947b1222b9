/** What piscina loads in the executor's thread. */
import * as executor from './executor.ts';
import type { Task } from './orders.ts';
import { hostThread } from './worker.ts';

export default (task: Task): Promise<void> => hostThread(task, { executor });
