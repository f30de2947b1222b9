/** Binds the buttons and the keyboard to whichever viewers are current. */
import { TOPICS } from '../view/topics.ts';
import type { Role } from '../view/wire.ts';
import { bindActorControls } from './actor-controls.ts';
import { byId, html, inputById, onActivate } from './dom.ts';
import type { MachineViewer } from './machine-viewer.ts';
import {
  addEnlargers,
  currentView,
  enlarge,
  ownChart,
  showView,
  toggleEnlarged,
  usersChart,
  type View,
} from './panels.ts';
import type { RunViewer } from './run-viewer.ts';
import type { Stepper } from './stepper.ts';
import type { Viewer } from './viewer.ts';

/** By the view that each serves. */
export interface Viewers {
  cluster?: Viewer;
  machine?: MachineViewer;
  run?: RunViewer;
}

export function bindInput(viewers: Viewers): void {
  const stepper = (): Stepper | undefined => viewers[currentView()];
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
  for (const id of ['filters', 'follow']) byId(id).onchange = () => stepper()?.redraw();
  const sizes = new ResizeObserver(() => viewers.cluster?.redraw());
  for (const id of ['rows', 'strips']) sizes.observe(byId(id));
  addEnlargers(() => stepper()?.redraw());

  byId('earlier').onclick = () => stepper()?.leap(-1);
  byId('back').onclick = () => stepper()?.step(-1);
  byId('pause').onclick = () => stepper()?.togglePause();
  byId('forward').onclick = () => stepper()?.step(1);
  byId('later').onclick = () => stepper()?.leap(1);
  const scrubber = inputById('scrubber');
  scrubber.oninput = () => stepper()?.goTo(scrubber.valueAsNumber);
  onActivate(byId('views'), 'data-tab', (view) => switchTo(viewers, view as View));
  onActivate(byId('cluster'), 'data-seat', (seat) => viewers.cluster?.chooseSeat(Number(seat)));
  onActivate(byId('roles'), 'data-role', (role) => viewers.cluster?.chooseRole(role as Role));
  onActivate(byId('rows'), 'data-row', (row) => viewers.cluster?.goToRow(Number(row)));
  bindMachine(viewers);

  byId('context-open').onclick = () => {
    const isOpen = !byId('context').toggleAttribute('hidden');
    byId('context-open').setAttribute('aria-expanded', `${isOpen}`);
  };
  byId('help-open').onclick = () => byId<HTMLDialogElement>('help').showModal();
  bindScheme();
  window.onkeydown = (event) => {
    if (!isTaken(event) && press(viewers, event)) event.preventDefault();
  };
}

function bindMachine(viewers: Viewers): void {
  const either = (): RunViewer | MachineViewer | undefined => viewers.run ?? viewers.machine;
  onActivate(byId('charts'), 'data-chart', (name) => either()?.chooseChart(name));
  onActivate(byId('steps'), 'data-step', (place) => either()?.goTo(Number(place)));
  for (const id of ['keys', 'cards']) {
    onActivate(byId(id), 'data-instance', (key) => either()?.chooseInstance(key));
  }
  onActivate(byId('keys'), 'data-after', (key) => viewers.machine?.listAfter(key));
  onActivate(byId('machine-drawing'), 'data-state', (path) => viewers.machine?.chooseState(path));
  const filter = byId<HTMLSelectElement>('state-filter');
  filter.onchange = () => viewers.machine?.chooseState(filter.value);
  byId('finder').onsubmit = (event) => {
    event.preventDefault();
    viewers.machine?.chooseInstance(inputById('find').value);
  };
  bindActorControls((key) => viewers.machine?.chooseInstance(key));
}

function switchTo({ cluster, machine }: Viewers, view: View): void {
  if (!machine) return;
  showView(view);
  // The machine's view shows the peers too, and has no way to resume them.
  if (view === 'machine') cluster?.resume();
  cluster?.redraw();
  machine.redraw();
  void machine.refresh();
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
  const scrolling = key.startsWith('Arrow') ? ', .frame' : '';
  const owners = key === ' ' ? `${typing}, ${pressing}` : typing + scrolling;
  return (
    ctrlKey || metaKey || (altKey && key.length > 1) || (target as Element).closest(owners) !== null
  );
}

function press(viewers: Viewers, { key, shiftKey }: KeyboardEvent): boolean {
  const view = currentView();
  const stepper = viewers[view];
  if (!stepper) return false;
  if (key === 'ArrowLeft' || key === 'ArrowRight') {
    stepper[shiftKey ? 'leap' : 'step'](key === 'ArrowLeft' ? -1 : 1);
  } else if (key === 'Home' || key === 'End') stepper.goTo(key === 'Home' ? 0 : Infinity);
  else if (key === '[' || key === ']') stepper.turn(key === '[' ? -1 : 1);
  else if (key === ' ') stepper.togglePause();
  else if (/^\d$/.test(key)) viewers.cluster?.chooseSeat(Number(key));
  else if (key === 'm') switchTo(viewers, view === 'cluster' ? 'machine' : 'cluster');
  else if (key === 'e') toggleEnlarged();
  else if (key === 'Escape') enlarge(undefined);
  else return [ownChart, usersChart].some((chart) => chart.isShown && chart.press(key));
  return true;
}
