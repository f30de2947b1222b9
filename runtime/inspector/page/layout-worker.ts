/** Lays users' charts out in a worker of the browser's, which is loaded for the first of them. */
import type { ChartOutline } from '../../trace/chart-view.ts';
import type { Drawing } from '../view/drawing.ts';
import { type Engine, layOut } from '../view/layout.ts';

/** What the library and some browsers put on the window. */
interface Globals {
  ELK: new (options: { workerFactory(): Worker }) => Engine;
  trustedTypes?: { createPolicy<Rules>(name: string, rules: Rules): Rules };
}

const LIBRARY = '../elk-api.js';

const drawings = new WeakMap<ChartOutline, Drawing | string>();
let engine: Promise<Engine> | undefined;

/** Gives words until the drawing is ready, and then calls `onReady`. */
export function drawingOf(outline: ChartOutline, onReady: () => void): Drawing | string {
  if (!drawings.has(outline)) {
    drawings.set(outline, 'Drawing the chart…');
    engine ??= startEngine();
    void engine
      .then((started) => layOut(outline, started))
      .catch((error) => `The chart cannot be drawn: ${error?.message ?? error}. Reload the page.`)
      .then((drawing) => drawings.set(outline, drawing))
      .then(onReady);
  }
  return drawings.get(outline) as Drawing | string;
}

async function startEngine(): Promise<Engine> {
  await import(LIBRARY);
  const { ELK, trustedTypes } = window as unknown as Globals;
  const rules = { createScriptURL: (_: string): string => 'elk-worker.js' };
  const worker = new Worker(
    (trustedTypes?.createPolicy('layout', rules) ?? rules).createScriptURL(''),
  );
  const failed = new Promise<never>((_, reject) => {
    worker.onerror = () => reject(new Error('the layout library did not load'));
  });
  const elk = new ELK({ workerFactory: () => worker });
  return { layout: (graph) => Promise.race([elk.layout(graph), failed]) };
}
