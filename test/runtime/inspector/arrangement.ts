/** How Quorate's own charts are arranged. Their drawings are committed, so the page lays out none. */
import ELK from 'elkjs';
import { type ChartName, charts } from '../../../machines/paxos/roles.ts';
import { layOut } from '../../../runtime/inspector/view/layout.ts';
import { outlineOf } from '../../../runtime/trace/chart-outline.ts';
import { MEANINGS } from './meanings.ts';

/** A state's children run downwards, except in these. It makes the charts fit a laptop's screen. */
const SIDEWAYS: Record<ChartName, readonly string[]> = {
  prepareLoop: ['', 'candidate'],
  proposer: ['', 'leading'],
  acceptor: ['', 'serving'],
  commitLoop: [],
  executor: [],
  operation: [],
  liveness: [''],
  handover: [],
};

const elk = new ELK();

export function layOutOwn(role: ChartName) {
  const { states, transitions } = outlineOf(charts[role]);
  const explained = states.map((state) => ({ ...state, description: MEANINGS[role][state.path] }));
  return layOut({ states: explained, transitions }, elk, (path) => ({
    'elk.direction': SIDEWAYS[role].includes(path) ? 'RIGHT' : 'DOWN',
    // The order of the definition reads best, except that it makes the follower twice as wide.
    ...(path === 'follower' && { 'elk.layered.cycleBreaking.strategy': 'GREEDY' }),
  }));
}
