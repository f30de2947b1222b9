/** Follows objects as a controller does: it lists, watches, resumes, and lists again only at a 410. */
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';
import { until } from '../../cluster/harness.ts';
import type { Api } from './api-server.ts';
import { metadataOnly, type Objects, type State, stateOf } from './objects.ts';

const GONE = 410;

export async function startInformer(api: Api, objects: Objects) {
  /** Each object's states, since the last list. */
  let histories = new Map<string, State[]>();
  let version = 0;
  /** Events that did not follow from those before. */
  const faults: string[] = [];
  let stopper: AbortController;
  let following: Promise<void>;

  async function list() {
    const listed = await objects.list({ limit: 500 });
    histories = new Map(listed.states.map((state) => [state.name, [state]]));
    version = listed.version;
  }

  function take({ type, object }) {
    const next = Number(object.metadata.resourceVersion);
    const isBookmark = type === 'BOOKMARK';
    if (isBookmark ? next < version : next <= version) faults.push(`${next} after ${version}`);
    version = next;
    if (isBookmark) return;
    const state = stateOf(object);
    const history = histories.get(state.name);
    const { turn } = history.at(-1);
    if (type !== 'MODIFIED' || state.turn !== turn + 1) {
      faults.push(`${type} ${JSON.stringify(state)} after turn ${turn}`);
    }
    history.push(state);
  }

  /** Gives the status that ended the watch, if any did. */
  async function watch(signal: AbortSignal) {
    const path = `${objects.path}?watch=true&allowWatchBookmarks=true&resourceVersion=${version}`;
    const response = await api.open('GET', path, undefined, { ...metadataOnly(), signal });
    if (response.statusCode !== 200) return response.resume().statusCode;
    const lines = createInterface({ input: response });
    response.on('close', () => lines.close());
    for await (const line of lines) {
      const event = JSON.parse(line);
      if (event.type === 'ERROR') return event.object.code;
      take(event);
    }
  }

  async function follow(signal: AbortSignal) {
    while (!signal.aborted) {
      try {
        if ((await watch(signal)) !== GONE) continue;
        await list();
        informer.expiries++;
      } catch {
        // The server is away.
      } finally {
        await sleep(100);
      }
    }
  }

  /** The objects as the events up to that version left them. */
  const statesAt = (at: number) =>
    objects.names.map((name) => histories.get(name).findLast(({ version }) => version <= at));

  const informer = {
    /** How often it was told that its version was too old. */
    expiries: 0,
    statesAt,
    resume() {
      stopper = new AbortController();
      following = follow(stopper.signal);
    },
    async pause() {
      stopper.abort();
      await following;
    },
    /** With the writers stopped: waits for their last updates, and checks all that came before. */
    async expectToCatchUp(acknowledged: readonly State[] = []) {
      const last = Math.max(...objects.latest().map(({ version }) => version));
      await until(() => version >= last, 60_000);
      expect(faults).toEqual([]);
      expect(statesAt(version)).toEqual(objects.latest());
      const seen = acknowledged.map(({ name, turn }) =>
        histories.get(name).find((state) => state.turn === turn),
      );
      expect(seen).toEqual(acknowledged);
    },
  };
  await list();
  informer.resume();
  onTestFinished(() => stopper.abort());
  return informer;
}
