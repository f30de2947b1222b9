/** One role's statechart, with its active states lit and its latest transitions marked. */
import { type Drawing, formatTransition, innermostStates } from '../view/drawing.ts';
import { activePaths, phaseOf } from '../view/states.ts';
import type { Entry } from '../view/timeline.ts';
import { FRAME_MS, type Move, type Role } from '../view/wire.ts';
import { byId, html, show } from './dom.ts';
import { ownChart } from './panels.ts';
import type { Scene } from './scene.ts';

export type Drawings = Readonly<Record<Role, Drawing>>;

/** A routine transition is marked for one frame, and a rare one for long enough to be read. */
const FLASH_MS = { routine: FRAME_MS, rare: 1500 };

export function showChart(scene: Scene, drawings: Drawings, role: Role): void {
  const standing = scene.standings.find(({ seat }) => seat === scene.seat);
  const isDown = standing?.office === 'down';
  const move = isDown ? undefined : standing?.peer.roles[role];
  const drawing = drawings[role];
  show(byId('chart-title'), `Peer ${scene.seat}: ${nameOf(role)}`);
  const tabs = Object.entries(drawings).map(([name, { states }]) =>
    html(
      'button',
      { 'data-role': name, 'aria-pressed': `${name === role}`, title: states[0]?.meaning ?? '' },
      nameOf(name),
    ),
  );
  show(byId('roles'), ...tabs);

  const fired = firedLately(scene, role);
  ownChart.show(drawing);
  ownChart.mark({
    active: activePaths(move?.state),
    fired,
    phase: `${scene.seat} ${scene.isPaused ? activePaths(move?.state) : phaseOf(move?.state)}`,
    isStale: !move || standing?.office === 'silent',
  });

  const absence = isDown ? 'This peer is down.' : 'This peer has not reported yet.';
  show(byId('meaning'), ...(move ? explain(scene, drawing, move, fired) : [absence]));
  const fields = Object.entries(move?.context ?? {});
  show(
    byId('context'),
    ...fields.flatMap(([name, value]) => [html('dt', {}, name), html('dd', {}, `${value}` || '–')]),
  );
}

function nameOf(role: string): string {
  return role.replace(/[A-Z]/, (capital) => ` ${capital.toLowerCase()}`);
}

function firedLately({ entries, place, isPaused, timeMs, seat }: Scene, role: Role): Set<string> {
  const fired = new Set<string>();
  for (let at = place; at >= (isPaused ? place : 0); at--) {
    const { step, isRare } = entries[at] ?? ({} as Partial<Entry>);
    if (!step || timeMs - step.timeMs > FLASH_MS.rare) break;
    if (step.seat !== seat || (!isRare && timeMs - step.timeMs > FLASH_MS.routine)) continue;
    for (const id of step.moves?.find((move) => move.role === role)?.fired ?? []) fired.add(id);
  }
  return fired;
}

function explain(
  scene: Scene,
  drawing: Drawing,
  move: Move,
  fired: Set<string>,
): (Node | string)[] {
  const innermost = innermostStates(drawing, activePaths(move.state));
  const taken = drawing.transitions.filter(({ id }) => scene.isPaused && fired.has(id));
  const aside = taken.length
    ? `Fired: ${taken.map(formatTransition).join('; ')}`
    : (drawing.states[0]?.meaning ?? '');
  return [
    ...innermost.flatMap(({ name, meaning }) => [html('b', {}, name), ` ${meaning} `]),
    html('br'),
    html('span', { class: 'quiet' }, aside),
  ];
}
