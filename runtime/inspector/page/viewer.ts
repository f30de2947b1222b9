/** What the reader has chosen to look at, and the drawing of every panel from it. */
import { leaderOf, standingsOf } from '../view/overview.ts';
import { type Direction, isLandmark, Player } from '../view/player.ts';
import { Rates } from '../view/rates.ts';
import type { Filter } from '../view/rows.ts';
import { type Entry, Timeline } from '../view/timeline.ts';
import { isRareEvent, TOPICS } from '../view/topics.ts';
import type { Frame, Hello, Role } from '../view/wire.ts';
import { firstWorld } from '../view/world.ts';
import { type Drawings, showChart } from './chart.ts';
import { showCluster } from './cluster.ts';
import { showControls } from './controls.ts';
import { inputById } from './dom.ts';
import { showRates } from './graphs.ts';
import { showLogs } from './logs.ts';
import { currentView, isShown } from './panels.ts';
import { formatTime, type Scene } from './scene.ts';
import { showSequence } from './sequence.ts';
import { neighbourOf, PLAY_STEP_MS, type Stepper, showPosition } from './stepper.ts';

/** Under load the page draws this seldom, unless something rare happens, to spare the peers. */
const BUSY_DRAW_MS = 900;

const isChecked = (id: string): boolean => inputById(id).checked;

export class Viewer implements Stepper {
  readonly hello: Hello;
  readonly #drawings: Drawings;
  readonly #timeline: Timeline;
  readonly #player: Player;
  readonly #rates = new Rates();
  #seat: number;
  #role: Role = 'prepareLoop';
  #rows: (Entry | undefined)[] = [];
  #playing: number | undefined;
  #isDrawDue = false;
  #drawnMs = 0;

  constructor(hello: Hello, drawings: Drawings) {
    this.hello = hello;
    this.#drawings = drawings;
    this.#timeline = new Timeline(firstWorld(hello.seats));
    this.#player = new Player(this.#timeline);
    this.#seat = hello.seats[0] ?? 0;
  }

  receive({ steps }: Frame): void {
    this.#timeline.add(steps);
    if (this.hello.mode === 'trace') {
      this.goTo(this.hello.violation ? Infinity : 0);
      return;
    }
    this.#timeline.prune();
    for (const step of steps) this.#rates.add(step);
    const isBusy = Object.values(this.#timeline.world.peers).some(
      (it) => it.isSampled && !it.isDown,
    );
    const mayWait = isBusy && performance.now() - this.#drawnMs < BUSY_DRAW_MS;
    if (!mayWait || steps.some(isRareEvent)) this.redraw();
  }

  /** Marks a gap in the timeline. */
  note(text: string): void {
    const timeMs = this.#timeline.entries.at(-1)?.step.timeMs ?? 0;
    this.#timeline.add([{ timeMs, event: { kind: 'fault', text } }]);
  }

  togglePause(): void {
    const player = this.#player;
    if (this.hello.mode !== 'trace') {
      if (player.isPaused) player.resume();
      else player.goTo(player.place);
    } else if (this.#playing === undefined) {
      if (player.place === player.entries.length - 1) player.goTo(0);
      this.#playing = setInterval(() => this.#play(), PLAY_STEP_MS);
    } else this.#stopPlaying();
    this.redraw();
  }

  resume(): void {
    this.#player.resume();
  }

  step(direction: Direction): void {
    this.#player.step(direction, this.#filter());
    this.#moved();
  }

  leap(direction: Direction): void {
    this.#player.leap(direction);
    this.#moved();
  }

  goTo(place: number): void {
    this.#player.goTo(place);
    this.#moved();
  }

  goToRow(row: number): void {
    const place = this.#player.entries.indexOf(this.#rows[row] as Entry);
    if (place >= 0) this.goTo(place);
  }

  chooseSeat(seat: number): void {
    if (!this.hello.seats.includes(seat)) return;
    this.#seat = seat;
    inputById('follow').checked = false;
    this.redraw();
  }

  chooseRole(role: Role): void {
    this.#role = role;
    this.redraw();
  }

  turn(direction: Direction): void {
    const roles = Object.keys(this.#drawings) as Role[];
    this.chooseRole(neighbourOf(this.#role, roles, direction) as Role);
  }

  /** At the browser's next frame, so not at all while the page is hidden. */
  redraw(): void {
    if (this.#isDrawDue) return;
    this.#isDrawDue = true;
    requestAnimationFrame(() => {
      this.#isDrawDue = false;
      this.#drawnMs = performance.now();
      this.#draw();
    });
  }

  #play(): void {
    const player = this.#player;
    player.step(1, this.#filter());
    this.#followStep();
    if (player.place === player.entries.length - 1) this.#stopPlaying();
    this.redraw();
  }

  #stopPlaying(): void {
    clearInterval(this.#playing);
    this.#playing = undefined;
  }

  #moved(): void {
    this.#stopPlaying();
    this.#followStep();
    this.redraw();
  }

  /** Shows the chart that the step moved. */
  #followStep(): void {
    const { step, became } = this.#player.entries[this.#player.place] ?? {};
    const moves = step?.moves ?? [];
    // A trace of edited charts names no transitions.
    const address = step?.event?.kind === 'deliver' && step.event.address;
    const moved =
      moves.find(({ fired }) => fired?.length) ??
      (moves.length === 1 ? moves[0] : moves.find(({ role }) => role === address));
    if (!isChecked('follow') || !step?.event || step.seat === undefined || !moved) return;
    if (!isChecked('only')) this.#seat = step.seat;
    if (this.#seat === step.seat) this.#role = became ? 'prepareLoop' : moved.role;
  }

  #filter(): Filter {
    return {
      topics: new Set(TOPICS.filter(isChecked)),
      showsLocal: isChecked('local'),
      seat: isChecked('only') ? this.#seat : undefined,
    };
  }

  #draw(): void {
    const { hello } = this;
    const { entries, place, isPaused } = this.#player;
    const { world = this.#timeline.world, step } = entries[place] ?? {};
    const timeMs = step?.timeMs ?? 0;
    const standings = standingsOf(world, hello, timeMs);
    if (isChecked('follow') && !isPaused) {
      const watched = standings.filter(({ isWatched }) => isWatched);
      const isStanding = ({ office }: { office: string }): boolean => office === 'candidate';
      this.#seat = (leaderOf(watched) ?? watched.find(isStanding))?.seat ?? this.#seat;
    }
    const scene: Scene = {
      hello,
      entries,
      place,
      isPaused,
      timeMs,
      world,
      standings,
      seat: this.#seat,
    };
    showControls(hello, this.#timeline.world.rig);
    showCluster(scene);
    if (currentView() !== 'cluster') return;
    showRates(scene, this.#rates);
    if (isShown('log')) showLogs(scene);
    if (isShown('sequence')) this.#rows = showSequence(scene, this.#filter());
    showChart(scene, this.#drawings, this.#role);
    this.#showTime(scene);
  }

  #showTime({ hello, entries, place, isPaused, timeMs }: Scene): void {
    const isTrace = hello.mode === 'trace';
    const isMoving = isTrace ? this.#playing !== undefined : !isPaused;
    const landmarks = { fault: [] as number[], leader: [] as number[] };
    entries.forEach((entry, at) => {
      if (isLandmark(entry)) landmarks[entry.became === 'leader' ? 'leader' : 'fault'].push(at);
    });
    showPosition({
      place,
      length: entries.length,
      isPaused,
      verb: isMoving ? 'Pause' : isTrace ? 'Play' : 'Resume',
      clock: isTrace ? `step ${place + 1} of ${entries.length}` : formatTime(hello, timeMs),
      landmarks,
    });
  }
}
