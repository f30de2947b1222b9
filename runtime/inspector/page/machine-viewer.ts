/** The user's machine on a running cluster: one chart, its instances, and one of them live. */
import type { ChartOutline } from '../../trace/chart-view.ts';
import type { Answer, PastEvent, Question, ShownChart } from '../view/machine-wire.ts';
import { mergedEvents } from '../view/past-events.ts';
import type { Direction } from '../view/player.ts';
import { legible } from '../view/text.ts';
import { FRAME_MS } from '../view/wire.ts';
import { showActorControls } from './actor-controls.ts';
import { ask } from './api.ts';
import { byId, html, note, show } from './dom.ts';
import { cardOf, showNoChart, showSteps, showUsersChart, statusOf } from './machine-panels.ts';
import { currentView } from './panels.ts';
import { formatClock } from './scene.ts';
import { neighbourOf, type Stepper, showPosition } from './stepper.ts';

const POLL_MS = 2 * FRAME_MS;
/** Fewer unanswered questions than this are what any restart of a peer brings. */
const MAX_UNANSWERED = 2;

export class MachineViewer implements Stepper {
  #question: Question = {};
  #answer: Answer | undefined;
  #drawn: { readonly digest: string; readonly outline: ChartOutline } | undefined;
  /** The page keeps them, so they outlast the peer that told of them. */
  #events: readonly PastEvent[] = [];
  /** While it is paused, the event that is shown. */
  #place: number | undefined;
  #unanswered = 0;
  #isAsking = false;

  constructor() {
    setInterval(() => void this.refresh(), POLL_MS);
  }

  async refresh(): Promise<void> {
    const isWanted = currentView() === 'machine' && !document.hidden && this.#place === undefined;
    if (!isWanted || this.#isAsking) return;
    const question = this.#question;
    this.#isAsking = true;
    const answer = await ask({ ...question, drawn: this.#drawn?.digest }).catch(() => undefined);
    this.#isAsking = false;
    if (question !== this.#question) return this.refresh();
    if (this.#place !== undefined) return;
    this.#unanswered = answer ? 0 : this.#unanswered + 1;
    if (answer) this.#take(answer);
    this.redraw();
  }

  chooseChart(chart: string): void {
    this.#choose({ chart });
  }

  chooseInstance(key: string): void {
    this.#choose({ ...this.#question, key });
  }

  /** Lists the instances in a state or, if it is chosen again, all of them. */
  chooseState(path: string): void {
    const state = path === this.#question.state || path === '' ? undefined : path;
    this.#choose({ ...this.#question, state, after: undefined });
  }

  listAfter(key: string): void {
    this.#choose({ ...this.#question, after: key || undefined });
  }

  turn(direction: Direction): void {
    const { names = [], name = '' } = this.#answer?.shown ?? {};
    const next = neighbourOf(name, names, direction);
    if (next !== undefined) this.chooseChart(next);
  }

  step(direction: Direction): void {
    this.goTo((this.#place ?? this.#events.length - 1) + direction);
  }

  leap(direction: Direction): void {
    this.goTo(direction * Infinity);
  }

  goTo(place: number): void {
    this.#place = Math.min(Math.max(place, 0), this.#events.length - 1);
    this.redraw();
  }

  togglePause(): void {
    this.#place = this.#place === undefined ? this.#events.length - 1 : undefined;
    this.redraw();
  }

  redraw(): void {
    if (currentView() !== 'machine') return;
    const { shown, notice = '' } = this.#answer ?? {};
    const events = this.#events;
    const isPaused = this.#place !== undefined;
    const place = this.#place ?? events.length - 1;
    const isStale = this.#unanswered >= MAX_UNANSWERED;
    const outline = shown && this.#drawn?.outline;
    if (shown && outline) this.#showChart(shown, outline, events[place], isStale);
    else showNoChart(legible(notice) || (isStale ? 'No peer answers.' : 'Asking the peers…'));
    show(byId('machine-source'), isStale ? 'no peer answers' : '');
    showActorControls(shown, outline, this.#question.key);
    this.#showList(shown, outline);
    this.#showInstance(shown, shown ? notice : '', place < events.length - 1);

    const rows = events.map(({ timeMs, text, state, isIgnored }) => ({
      when: formatClock(timeMs).slice(0, 8),
      text,
      outcome: isIgnored ? 'no change' : `→ ${state}`,
    }));
    const absence = shown?.isSingle
      ? 'The log has the events of this chart.'
      : 'None since the page was opened.';
    showSteps(rows, place, shown?.instance ? absence : '');
    const clock = isPaused && place >= 0 ? `event ${place + 1} of ${events.length}` : '';
    const verb = isPaused ? 'Resume' : 'Pause';
    showPosition({ place, length: events.length, isPaused, verb, clock });
  }

  #choose(question: Question): void {
    const { chart, key } = this.#question;
    if (question.chart !== chart || question.key !== key) this.#events = [];
    this.#question = question;
    this.#place = undefined;
    void this.refresh();
  }

  #take(answer: Answer): void {
    const { shown } = answer;
    const isOther = shown?.name !== this.#question.chart;
    this.#answer = answer;
    if (shown?.outline) this.#drawn = { digest: shown.digest, outline: shown.outline };
    this.#events =
      shown?.instance && !isOther
        ? mergedEvents(this.#events, shown.events, shown.instance)
        : (shown?.events ?? []);
    if (!shown) return;
    // What the peer took for the first stays chosen when another comes before it.
    const { key, state } = isOther ? ({} as Question) : this.#question;
    const isKnown = this.#drawn?.outline.states.some(({ path }) => path === state);
    this.#question = {
      ...this.#question,
      chart: shown.name,
      key: key || shown.instance?.key,
      state: isKnown ? state : undefined,
    };
  }

  #showChart(
    shown: ShownChart,
    outline: ChartOutline,
    event: PastEvent | undefined,
    isStale: boolean,
  ): void {
    const { name, names, version, instance } = shown;
    const isPast = this.#place !== undefined && event !== undefined;
    const active = (isPast ? event : instance)?.active ?? [];
    const isLatest = event?.step === instance?.step;
    const scene = {
      title: version > 0 ? `${name}, version ${version}` : name,
      names,
      name,
      outline,
      counts: new Map(shown.counts),
      filter: this.#question.state,
      active,
      fired: new Set(isPast || isLatest ? event?.fired : []),
      phase: `${instance?.key} ${active}`,
      isStale,
    };
    showUsersChart(scene, () => this.redraw());
  }

  #showList(shown: ShownChart | undefined, outline: ChartOutline | undefined): void {
    const { key: chosen, state, after } = this.#question;
    const { listed = [], statuses = {}, hasMore, isSingle } = shown ?? {};
    const totals = Object.entries(statuses).filter(([, count]) => count > 0);
    const summary = totals.map(([status, count]) => `${count.toLocaleString('en')} ${status}`);
    show(byId('statuses'), summary.join(' · '));
    const options = (outline?.states ?? []).filter(({ type }) => type !== 'history');
    const filter = byId<HTMLSelectElement>('state-filter');
    show(
      filter,
      ...options.map(({ path }) =>
        html(
          'option',
          { value: path },
          legible(decodeURIComponent(path.replace(/%(?![\da-f]{2})/g, ''))) || 'any state',
        ),
      ),
    );
    if (filter.value !== (state ?? '')) filter.value = state ?? '';
    byId('finder').hidden = !shown || isSingle === true;

    const rows = listed.map(({ key, state, status }) =>
      html(
        'button',
        {
          'data-instance': key,
          'aria-current': `${key === chosen}`,
          title: legible(`${key}: ${state}`),
        },
        html('b', {}, legible(key)),
        html('span', { class: 'quiet' }, legible(state)),
        statusOf(status === 'error' ? status : 'active'),
      ),
    );
    const pager = (key: string, text: string): HTMLElement =>
      html('button', { 'data-after': key, class: 'quiet' }, text);
    const absence = isSingle ? 'This chart has one instance.' : 'There are none.';
    show(
      byId('keys'),
      ...(after === undefined ? [] : [pager('', 'Back to the first')]),
      ...rows,
      ...(shown && rows.length === 0 ? [note(absence)] : []),
      ...(hasMore ? [pager(listed.at(-1)?.key ?? '', 'More…')] : []),
    );
  }

  #showInstance(shown: ShownChart | undefined, notice: string, isPast: boolean): void {
    const { key } = this.#question;
    const noteIfAny = (text: string): HTMLElement[] => (text ? [note(legible(text))] : []);
    const absence = key ? `There is no ${shown?.name} with this key.` : 'None is chosen.';
    show(byId('instance-title'), shown && key ? legible(key) : 'Instance');
    const card = shown?.instance ? cardOf(shown.instance) : noteIfAny(shown ? absence : '');
    const caution = isPast ? 'As it was after its last event.' : '';
    show(byId('cards'), html('article', {}, ...noteIfAny(notice), ...noteIfAny(caution), ...card));
  }
}
