/** The product's code that the explorer runs. A test may give it a copy with a bug in it instead. */
import * as flights from '../../machines/paxos/flights.ts';
import { charts } from '../../machines/paxos/roles.ts';

export const subject = { charts, flights };

export type Subject = typeof subject;
