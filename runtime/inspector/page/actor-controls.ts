/** The controls of `quorate dev` that start an instance and send it events. */
import type { ChartOutline } from '../../trace/chart-view.ts';
import type { ShownChart } from '../view/machine-wire.ts';
import { legible } from '../view/text.ts';
import { act, tellOutcome } from './controls.ts';
import { byId, html, inputById, show } from './dom.ts';

/** What the controls act on. */
let target: { chart: string; key: string | undefined; isSingle: boolean } | undefined;

export function bindActorControls(choose: (key: string) => void): void {
  const onSubmit = (id: string, work: (chart: string, key: string) => Promise<unknown>): void => {
    byId(id).onsubmit = async (event) => {
      event.preventDefault();
      try {
        if (target) await work(target.chart, target.key ?? '');
      } catch (error) {
        tellOutcome((error as Error).message, true);
      }
    };
  };
  onSubmit('start-form', async (chart) => {
    const key = inputById('new-key').value;
    if (await act({ action: 'start', chart, key, input: jsonIn('input') })) choose(key);
  });
  onSubmit('send-form', (chart, key) => {
    const fields = jsonIn('fields') ?? {};
    if (typeof fields !== 'object' || Array.isArray(fields)) {
      throw new Error('An event\'s fields are an object, such as {"total": 30}.');
    }
    const event = { type: inputById('event').value, ...fields };
    return act(
      target?.isSingle ? { action: 'submit', event } : { action: 'send', chart, key, event },
    );
  });
  byId('delete').onclick = () => {
    if (target?.key) void act({ action: 'delete', chart: target.chart, key: target.key });
  };
}

export function showActorControls(
  shown: ShownChart | undefined,
  outline: ChartOutline | undefined,
  key: string | undefined,
): void {
  target = shown && { chart: shown.name, key, isSingle: shown.isSingle };
  byId('send-form').hidden = !shown;
  for (const id of ['start-form', 'delete']) byId(id).hidden = !shown || shown.isSingle;
  for (const id of ['send', 'delete']) inputById(id).disabled = !shown?.instance;
  const types = new Set(outline?.transitions.flatMap((it) => (it.isSent ? it.event : [])));
  show(byId('event'), ...[...types].map((type) => html('option', { value: type }, legible(type))));
}

function jsonIn(id: string): unknown {
  const { value, ariaLabel } = inputById(id);
  try {
    return value.trim() === '' ? undefined : JSON.parse(value);
  } catch {
    throw new Error(`${ariaLabel} must be JSON, such as {"total": 30}.`);
  }
}
