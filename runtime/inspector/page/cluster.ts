/** The cluster at a glance: a map of the links, and a row for each peer. */
import { leaderOf, linkState, type Standing } from '../view/overview.ts';
import type { Control } from '../view/wire.ts';
import { byId, html, show, svg } from './dom.ts';
import type { Scene } from './scene.ts';

const RING_RADIUS = 62;

export function showCluster(scene: Scene): void {
  const { standings } = scene;
  const leader = leaderOf(standings);
  show(
    byId('headline'),
    leader ? `Peer ${leader.seat} leads at ballot ${leader.promised}` : 'No leader is known',
  );
  const links = standings.flatMap((a, place) =>
    standings.slice(place + 1).map((b) => drawLink(scene, a, b)),
  );
  show(byId('map'), ...links, ...standings.map((standing) => drawPeer(scene, standing)));
  const usualMs = Math.min(...standings.map(({ peer }) => peer.commitIntervalMs ?? Infinity));
  show(byId('peers'), ...standings.map((standing) => rowOf(scene, standing, usualMs)));
}

function positionOf({ standings }: Scene, standing: Standing): [x: number, y: number] {
  const angle = (2 * Math.PI * standings.indexOf(standing)) / standings.length;
  const radius = standings.length === 1 ? 0 : RING_RADIUS;
  return [Math.round(radius * Math.sin(angle)), Math.round(-radius * Math.cos(angle))];
}

function drawPeer(scene: Scene, standing: Standing): SVGElement {
  const [x, y] = positionOf(scene, standing);
  return svg(
    'g',
    { class: standing.office, ...(standing.isWatched && { 'data-seat': standing.seat }) },
    svg('circle', { cx: x, cy: y, r: scene.standings.length > 9 ? 10 : 14 }),
    svg('text', { x, y: y + 4.5 }, `${standing.seat}`),
  );
}

function drawLink(scene: Scene, a: Standing, b: Standing): SVGElement {
  const [[x1, y1], [x2, y2]] = [positionOf(scene, a), positionOf(scene, b)];
  const state = linkState(scene.world, a, b);
  const action = state === 'cut' ? 'mend' : 'cut';
  const name = `link ${a.seat}–${b.seat}`;
  const control = {
    ...controlling({ action, link: [a.seat, b.seat] }),
    role: 'button',
    tabindex: 0,
  };
  const mayAct = canControl(scene) && a.isWatched && b.isWatched;
  return svg(
    'g',
    { class: 'link', 'data-link': state, ...(mayAct && control) },
    svg('title', {}, mayAct ? `${action} ${name} (now ${state})` : `${name}: ${state}`),
    svg('line', { x1, y1, x2, y2, class: 'reach' }),
    svg('line', { x1, y1, x2, y2 }),
  );
}

function rowOf(scene: Scene, standing: Standing, usualMs: number): HTMLElement {
  const { seat, office, promised, isWatched, peer } = standing;
  const intervalMs = office === 'down' ? undefined : peer.commitIntervalMs;
  const chooser = {
    'data-seat': seat,
    'aria-label': `Show peer ${seat}`,
    'aria-pressed': `${seat === scene.seat}`,
    ...(!isWatched && { disabled: '', title: 'Its charts are on its own inspector' }),
  };
  const [action, verb] =
    office === 'down' ? (['restart', 'Restart'] as const) : (['kill', 'Kill'] as const);
  const switcher = { ...controlling({ action, seat }), 'aria-label': `${verb} peer ${seat}` };
  return html(
    'tr',
    { class: office, 'data-peer': seat },
    html('td', {}, html('button', chooser, `${seat}`)),
    html('td', { class: 'office' }, office),
    html('td', {}, promised || '–'),
    html(
      'td',
      { class: (intervalMs ?? 0) > usualMs ? 'of-cluster slowed' : 'of-cluster' },
      intervalMs ? `${intervalMs} ms` : '–',
    ),
    html('td', {}, canControl(scene) && isWatched ? html('button', switcher, verb) : ''),
  );
}

/** These depend on how things stand, so they are not offered in the past. */
function canControl({ hello, isPaused }: Scene): boolean {
  return hello.mode === 'dev' && !isPaused;
}

function controlling(control: Control): { 'data-control': string } {
  return { 'data-control': JSON.stringify(control) };
}
