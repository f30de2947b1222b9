/** Steps through a trace of `checkChart`. */
import type { ChartOutline, ChartRun, ChartStep, InstanceView } from '../../trace/chart-view.ts';
import type { Direction } from '../view/player.ts';
import { legible } from '../view/text.ts';
import { byId, html, show } from './dom.ts';
import { cardOf, showSteps, showUsersChart } from './machine-panels.ts';
import { neighbourOf, PLAY_STEP_MS, type Stepper, showPosition } from './stepper.ts';

const idOf = ({ name, key }: InstanceView): string => `${name}/${key}`;

export class RunViewer implements Stepper {
  readonly #run: ChartRun;
  #place = 0;
  /** The instance that is drawn, and its chart, which may have none yet. */
  #instance = '';
  #chart = '';
  #playing: number | undefined;

  constructor(run: ChartRun) {
    this.#run = run;
    show(byId('steps-title'), 'Steps');
    this.goTo(Infinity);
  }

  step(direction: Direction): void {
    this.goTo(this.#place + direction);
  }

  leap(direction: Direction): void {
    this.goTo(direction * Infinity);
  }

  goTo(place: number): void {
    this.#stop();
    this.#moveTo(place);
  }

  togglePause(): void {
    const last = this.#run.steps.length - 1;
    if (this.#playing !== undefined) {
      this.goTo(this.#place);
      return;
    }
    this.#playing = setInterval(() => {
      if (this.#place + 1 >= last) this.#stop();
      this.#moveTo(this.#place + 1);
    }, 3 * PLAY_STEP_MS);
    this.#moveTo(this.#place === last ? 0 : this.#place);
  }

  turn(direction: Direction): void {
    this.chooseChart(neighbourOf(this.#chart, Object.keys(this.#run.charts), direction) as string);
  }

  chooseChart(name: string): void {
    const instance = this.#step.instances.find((each) => each.name === name);
    [this.#chart, this.#instance] = [name, instance ? idOf(instance) : ''];
    this.redraw();
  }

  chooseInstance(id: string): void {
    const { charts } = this.#run;
    const names = Object.keys(charts);
    this.#instance = id;
    this.#chart = names.find((name) => id.startsWith(`${name}/`)) ?? (names[0] as string);
    this.redraw();
  }

  redraw(): void {
    const { charts, steps } = this.#run;
    const [place, name, step] = [this.#place, this.#chart, this.#step];
    const isAlone = steps.every(({ instance }) => instance === step.instance);
    const chosen = step.instances.find((each) => idOf(each) === this.#instance);
    const counts = new Map<string, number>();
    for (const path of step.instances.flatMap((it) => (it.name === name ? it.active : []))) {
      counts.set(path, (counts.get(path) ?? 0) + 1);
    }
    showUsersChart(
      {
        title: isAlone || !chosen ? name : this.#instance,
        names: Object.keys(charts),
        name,
        outline: charts[name] as ChartOutline,
        counts: isAlone ? undefined : counts,
        active: chosen?.active ?? [],
        fired: new Set(step.instance === this.#instance ? step.fired : []),
        phase: `${place} ${this.#instance}`,
      },
      () => this.redraw(),
    );

    show(byId('instance-title'), isAlone ? 'After this step' : 'Instances after this step');
    const cards = step.instances.map((instance) => {
      const id = idOf(instance);
      const before = steps[place - 1]?.instances.find((each) => idOf(each) === id);
      const chooser = { 'data-instance': id, 'aria-pressed': `${instance === chosen}` };
      const heading = isAlone ? [] : [html('button', chooser, legible(id))];
      return html('article', {}, ...heading, ...cardOf(instance, before));
    });
    show(byId('cards'), ...cards);

    const rows = steps.map(({ instance, text, instances }, at) => {
      const state = instances.find((each) => idOf(each) === instance)?.state;
      const outcome = state ? `→ ${state}` : '';
      const isFault = at === steps.length - 1;
      return { when: `${at + 1}`, text: isAlone ? text : `${instance}: ${text}`, outcome, isFault };
    });
    showSteps(rows, place);
    showPosition({
      place,
      length: steps.length,
      isPaused: true,
      verb: this.#playing === undefined ? 'Play' : 'Pause',
      clock: `step ${place + 1} of ${steps.length}`,
      landmarks: { fault: [steps.length - 1], leader: [] },
    });
  }

  get #step(): ChartStep {
    return this.#run.steps[this.#place] as ChartStep;
  }

  #moveTo(place: number): void {
    this.#place = Math.min(Math.max(place, 0), this.#run.steps.length - 1);
    this.chooseInstance(this.#step.instance);
  }

  #stop(): void {
    clearInterval(this.#playing);
    this.#playing = undefined;
  }
}
