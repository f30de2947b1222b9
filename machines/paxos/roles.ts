import { acceptor } from './acceptor/chart.ts';
import { commitLoop } from './commit-loop/chart.ts';
import { executor } from './executor/chart.ts';
import { prepareLoop } from './prepare-loop/chart.ts';
import { proposer } from './proposer/chart.ts';

/** The five charts that make a peer. */
export const charts = { prepareLoop, proposer, acceptor, commitLoop, executor };

export type RoleName = keyof typeof charts;
export const ROLE_NAMES = Object.keys(charts) as readonly RoleName[];
