import { acceptor } from './acceptor/chart.ts';
import { commitLoop } from './commit-loop/chart.ts';
import { executor } from './executor/chart.ts';
import { handover } from './handover/chart.ts';
import { liveness } from './liveness/chart.ts';
import { operation } from './operation/chart.ts';
import { prepareLoop } from './prepare-loop/chart.ts';
import { proposer } from './proposer/chart.ts';

/** The five charts that keep the log. */
const roles = { prepareLoop, proposer, acceptor, commitLoop, executor };
/** The three that change its members and its leader, for operators. */
const membershipCharts = { operation, liveness, handover };

export const charts = { ...roles, ...membershipCharts };

export type RoleName = keyof typeof roles;
export type MembershipChartName = keyof typeof membershipCharts;
export type ChartName = keyof typeof charts;
export const ROLE_NAMES = Object.keys(roles) as readonly RoleName[];
export const MEMBERSHIP_CHART_NAMES = Object.keys(
  membershipCharts,
) as readonly MembershipChartName[];
export const CHART_NAMES = Object.keys(charts) as readonly ChartName[];
