/** Keeps the page connected, and says plainly when it is not. */
import { legible } from '../view/text.ts';
import { type Frame, type Hello, WIRE_VERSION } from '../view/wire.ts';
import { linesOf, Refusal, setToken, takeTokenFromAddress } from './api.ts';
import type { Drawings } from './chart.ts';
import { bindControls } from './controls.ts';
import { byId, inputById, show } from './dom.ts';
import { bindInput, type Viewers } from './input.ts';
import { MachineViewer } from './machine-viewer.ts';
import { showView } from './panels.ts';
import { RunViewer } from './run-viewer.ts';
import { offerStately } from './stately.ts';
import { Viewer } from './viewer.ts';

const RETRY_MS = 1000;

const viewers: Viewers = {};
let heard: Date | undefined;

function tell(connection: 'live' | 'lost', label: string, alert = ''): void {
  document.body.dataset.connection = connection;
  show(byId('connection'), label);
  show(byId('alert'), alert.split('\n').map(legible).join(' '));
  byId('alert').hidden = alert === '';
}

async function follow(drawings: Drawings): Promise<void> {
  let current: Viewer | undefined;
  for await (const line of linesOf('steps')) {
    heard = new Date();
    if (!current) {
      current = greet(line as Hello, drawings);
      if (viewers.run) return;
      continue;
    }
    const frame = line as Frame;
    if (frame.missed) current.note(`this page was slow and missed ${frame.missed} frames`);
    current.receive(frame);
    if (current.hello.mode === 'trace') return;
  }
  throw new Error('the stream has ended');
}

/** After a break the page keeps its past, which may well say why there was one. */
function greet(hello: Hello, drawings: Drawings): Viewer {
  if (hello.version !== WIRE_VERSION) location.reload();
  const { title, mode, violation, epochMs = 0, hasMachine, run } = hello;
  let viewer = viewers.cluster;
  const isSameClock = Math.abs((viewer?.hello.epochMs ?? 0) - epochMs) < RETRY_MS;
  if (viewer?.hello.title === title && isSameClock && mode !== 'trace') {
    viewer.note('this page lost its connection');
  } else viewer = new Viewer(hello, drawings);
  viewers.cluster = viewer;
  byId('views').hidden = !hasMachine;
  if (run) {
    showView('run');
    viewers.run = new RunViewer(run);
  } else if (!hasMachine) showView('cluster');
  else if (!viewers.machine) {
    // Whoever opens a deployed peer's page is more likely to be asking after the cluster.
    showView(mode === 'dev' ? 'machine' : 'cluster');
    viewers.machine = new MachineViewer();
    void viewers.machine.refresh();
  }
  document.title = `${title} · Quorate`;
  show(byId('title'), title);
  offerStately(hello.statelyUrl);
  // Much of a trace happens within one peer, and a counterexample has no step to spare.
  if (violation) for (const id of ['local', 'heartbeats']) inputById(id).checked = true;
  const broken = violation && `This run breaks “${violation.invariant}”: ${violation.detail}`;
  tell('live', mode === 'trace' ? 'Trace' : 'Connected', broken);
  return viewer;
}

function askForToken(): Promise<void> {
  const [form, token] = [byId('login'), inputById('token')];
  form.hidden = false;
  token.focus();
  return new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      setToken(token.value);
      token.value = '';
      form.hidden = true;
      resolve();
    };
  });
}

takeTokenFromAddress();
bindInput(viewers);
bindControls();
for (;;) {
  try {
    await follow(await (await fetch('drawings.json')).json());
    break;
  } catch (error) {
    if (error instanceof Refusal && error.status === 401) {
      tell('lost', 'Locked', 'Enter the token that this inspector was given as --inspect-token.');
      await askForToken();
      continue;
    }
    const since = heard ? ` Nothing below is newer than ${heard.toTimeString().slice(0, 8)}.` : '';
    const cause =
      error instanceof Refusal ? `Refused: ${error.message}.` : 'The connection is lost.';
    tell('lost', 'Disconnected', `${cause}${since} Trying again every second.`);
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}
