/** The controls of `quorate dev`. */
import { legible } from '../view/text.ts';
import type { Control, Hello, Rig } from '../view/wire.ts';
import { Refusal, send } from './api.ts';
import { byId, inputById, onActivate, show } from './dom.ts';

/** While an answer is awaited, the switches show what was asked for. */
let unanswered = 0;

export function bindControls(): void {
  const [key, value, load, adaptive] = [
    inputById('key'),
    inputById('value'),
    inputById('load'),
    inputById('adaptive'),
  ];
  byId('key-form').onsubmit = (event) => {
    event.preventDefault();
    void act({ action: 'put', key: key.value, value: value.value });
  };
  byId('get').onclick = () => act({ action: 'get', key: key.value });
  load.onchange = () => act({ action: 'load', load: load.value as Rig['load'] });
  adaptive.onchange = () =>
    act({ action: 'timeouts', timeouts: adaptive.checked ? 'adaptive' : 'classic' });
  for (const action of ['leader-losing-quorum', 'chained', 'heal', 'clean-start'] as const) {
    byId(action).onclick = () => act({ action });
  }
  onActivate(byId('cluster'), 'data-control', (control) => void act(JSON.parse(control)));
}

export function showControls({ mode }: Hello, rig: Rig): void {
  byId('controls').hidden = mode !== 'dev';
  const { text = '', hasFailed, offersCleanStart } = rig.reload ?? {};
  byId('reload').hidden = text === '';
  byId('reload').className = hasFailed ? 'failed' : '';
  show(byId('reload-text'), legible(text));
  byId('clean-start').hidden = !offersCleanStart;
  if (unanswered > 0) return;
  inputById('adaptive').checked = rig.timeouts === 'adaptive';
  if (document.activeElement !== inputById('load')) inputById('load').value = rig.load;
}

/** Says whether it was done. */
export async function act(control: Control): Promise<boolean> {
  tellOutcome(control.action === 'timeouts' ? 'Restarting the peers one by one…' : 'Working…');
  unanswered++;
  try {
    tellOutcome(await send(control));
    return true;
  } catch (error) {
    const reason = error instanceof Refusal ? error.message : 'quorate dev did not answer';
    tellOutcome(reason.charAt(0).toUpperCase() + reason.slice(1), true);
    return false;
  } finally {
    unanswered--;
  }
}

export function tellOutcome(text: string, hasFailed = false): void {
  const outcome = byId('outcome');
  outcome.className = hasFailed ? 'failed' : '';
  outcome.title = text;
  show(outcome, legible(text));
}
