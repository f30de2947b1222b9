/** Binds the buttons and the keyboard to whichever viewer is current. */
import { TOPICS } from '../view/topics.ts';
import type { Role } from '../view/wire.ts';
import { byId, html, onActivate } from './dom.ts';
import type { Viewer } from './viewer.ts';

export function bindInput(viewer: () => Viewer | undefined): void {
  const box = (id: string, name: string, title: string, isOn = false): HTMLElement =>
    html(
      'label',
      { class: id, title },
      html('input', { id, type: 'checkbox', ...(isOn && { checked: '' }) }),
      ` ${name}`,
    );
  byId('filters').append(
    ...TOPICS.map((topic) =>
      box(topic, topic, `Show each message of ${topic}`, topic !== 'heartbeats'),
    ),
    box('local', 'local', "Show timers, clients' calls and messages within a peer"),
    box('only', 'one peer', 'Show only the chosen peer'),
  );
  for (const id of ['filters', 'follow']) byId(id).onchange = () => viewer()?.redraw();
  new ResizeObserver(() => viewer()?.redraw()).observe(byId('rows'));
  window.onresize = () => viewer()?.redraw();

  byId('earlier').onclick = () => viewer()?.leap(-1);
  byId('back').onclick = () => viewer()?.step(-1);
  byId('pause').onclick = () => viewer()?.togglePause();
  byId('forward').onclick = () => viewer()?.step(1);
  byId('later').onclick = () => viewer()?.leap(1);
  const scrubber = byId<HTMLInputElement>('scrubber');
  scrubber.oninput = () => viewer()?.goTo(scrubber.valueAsNumber);
  onActivate(byId('cluster'), 'data-seat', (seat) => viewer()?.chooseSeat(Number(seat)));
  onActivate(byId('roles'), 'data-role', (role) => viewer()?.chooseRole(role as Role));
  onActivate(byId('rows'), 'data-row', (row) => viewer()?.goToRow(Number(row)));

  byId('context-open').onclick = () => {
    const isOpen = !byId('context').toggleAttribute('hidden');
    byId('context-open').setAttribute('aria-expanded', `${isOpen}`);
  };
  byId('help-open').onclick = () => byId<HTMLDialogElement>('help').showModal();
  bindScheme();
  window.onkeydown = (event) => {
    const current = viewer();
    if (current && !isTaken(event) && press(current, event)) event.preventDefault();
  };
}

function bindScheme(): void {
  const button = byId('scheme');
  const [{ dataset }, system] = [
    document.documentElement,
    matchMedia('(prefers-color-scheme: dark)'),
  ];
  const isDark = (): boolean => (dataset.scheme ? dataset.scheme === 'dark' : system.matches);
  const label = (): void => button.replaceChildren(isDark() ? 'Light' : 'Dark');
  label();
  system.onchange = label;
  button.onclick = () => {
    dataset.scheme = isDark() ? 'light' : 'dark';
    label();
  };
}

/** Whether the browser or the focused element has its own use for the key. */
function isTaken({ target, key, ctrlKey, metaKey, altKey }: KeyboardEvent): boolean {
  const typing = 'dialog, select, input:not([type=checkbox], [type=range])';
  const pressing = 'button, [role=button], [type=checkbox]';
  const owners = key === ' ' ? `${typing}, ${pressing}` : typing;
  return (
    ctrlKey || metaKey || (altKey && key.length > 1) || (target as Element).closest(owners) !== null
  );
}

function press(viewer: Viewer, { key, shiftKey }: KeyboardEvent): boolean {
  if (key === 'ArrowLeft' || key === 'ArrowRight') {
    viewer[shiftKey ? 'leap' : 'step'](key === 'ArrowLeft' ? -1 : 1);
  } else if (key === 'Home' || key === 'End') viewer.goTo(key === 'Home' ? 0 : Infinity);
  else if (key === '[' || key === ']') viewer.turnRole(key === '[' ? -1 : 1);
  else if (key === ' ') viewer.togglePause();
  else if (/^\d$/.test(key)) viewer.chooseSeat(Number(key));
  else return false;
  return true;
}
