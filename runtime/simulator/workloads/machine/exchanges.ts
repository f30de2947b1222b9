/** Checks what the machine's parts send it: the players' events, and the messages of effects. */
import type { EffectEvent } from '../../../../machines/state/user/types.ts';
import type { Call } from '../../checkers/calls.ts';
import type { Counts } from '../../checkers/coverage.ts';
import type { EffectCheck } from '../../checkers/effects.ts';
import type { Cluster } from '../../cluster.ts';
import { MESSAGES, PLAIN } from './module.ts';
import type { Player } from './players.ts';

const EVENTS = 'events between instances arrive once, in order';

interface Snapshot {
  readonly value: string;
  readonly context: Player;
}

export class Exchanges {
  readonly #cluster: Cluster;
  readonly #counts: Counts;
  readonly #effects: EffectCheck;
  readonly #players = new Map<string, Snapshot>();
  /** By run. */
  readonly #heard = new Map<number, number>();

  constructor(cluster: Cluster, counts: Counts, effects: EffectCheck) {
    this.#cluster = cluster;
    this.#counts = counts;
    this.#effects = effects;
  }

  /** On the first peer to make the call, after the check of effects. */
  called({ given, acts }: Call): void {
    if (given.kind === 'effect' && given.event.id.startsWith(PLAIN)) this.#told(given.event);
    for (const [name, topic, value] of acts) {
      if (name === 'notify' && !topic.startsWith(PLAIN))
        this.#players.set(topic, value as Snapshot);
    }
    const invoked = [...this.#effects.pending.values()].filter(({ name }) => name === 'promises');
    for (const [topic, { value, context }] of this.#players) {
      const count = invoked.filter(({ id }) => id.endsWith(topic)).length;
      if (count !== Number(value === 'working')) {
        const detail = `${topic} is ${value}, and has ${count} promises`;
        this.#cluster.violate('an invoked actor ends with its state', detail);
      }
      for (const [from, numbers] of Object.entries(context.got)) {
        if (numbers.every((n, index) => n === index)) continue;
        this.#cluster.violate(EVENTS, `${topic} got ${numbers} from ${from}`);
      }
    }
  }

  /** Once nothing is pending. */
  judge(version: number): void {
    for (const [topic, { context }] of this.#players) {
      if (context.version !== version) {
        this.#cluster.violate('a migration runs once', `${topic} is at version ${context.version}`);
      }
      for (const [to, sent] of Object.entries(context.sent)) {
        const got = this.#players.get(`player/${to}`)?.context.got[context.key]?.length ?? 0;
        this.#counts['events between instances'] += got;
        if (got !== sent)
          this.#cluster.violate(EVENTS, `${topic} sent ${sent}, and ${to} got ${got}`);
      }
    }
  }

  #told(event: EffectEvent): void {
    if (event.status === 'failed') return;
    const { run, index = MESSAGES } = event.value as { run: number; index?: number };
    const heard = this.#heard.get(run) ?? 0;
    this.#heard.set(run, heard + 1);
    if (index === heard) return;
    const detail = `a run of ${event.id} said ${index} things before this, and ${heard} came`;
    this.#cluster.violate("an effect's messages come once, in order", detail);
  }
}
