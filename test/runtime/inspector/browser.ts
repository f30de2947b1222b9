/** Headless Chromium, on pages that the test's own processes serve on loopback. */
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { type Browser, chromium, type Page } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import {
  reservePorts,
  STEADY,
  spawnQuorate,
  temporaryDirectory,
  until,
} from '../../cluster/harness.ts';

const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
];

function findChromium() {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const names = ['chromium', 'chromium-browser'];
  const found = names.flatMap((name) => folders.map((it) => join(it, name))).find(existsSync);
  if (!found) throw new Error('chromium is not on the PATH. On Debian: apt-get install chromium');
  return found;
}

/** Returns a function that opens a page. A script error or an outside request fails the test. */
export function useBrowser() {
  let browser: Browser;
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath: findChromium(), args: FLAGS });
  });
  afterAll(() => browser?.close());
  return async (url: string) => {
    const context = await browser.newContext({ viewport: { width: 1440, height: 900 } });
    const faults: string[] = [];
    context.on('weberror', (error) => faults.push(`${error.error()}`));
    context.on(
      'console',
      (it) => /Content Security|Trusted/.test(it.text()) && faults.push(it.text()),
    );
    context.on(
      'request',
      (it) => it.url().startsWith('http://127.0.0.1:') || faults.push(it.url()),
    );
    onTestFinished(async () => {
      await context.close();
      expect(faults).toEqual([]);
    });
    const page = await context.newPage();
    await page.goto(url);
    return page;
  };
}

export async function leaderOn(page: Page, not?: string) {
  const row = page.locator(`#peers .leader:not([data-peer="${not}"])`).first();
  return (await row.getAttribute('data-peer')) as string;
}

export const sees = (page: Page, selector: string, hasText?: string | RegExp) =>
  page.locator(selector, { hasText }).first().waitFor({ state: 'attached' });

/** The texts of the statechart that lie on one another or stick out of their state, as rendered. */
export function clashesOn(page: Page) {
  return page.locator('.frame:visible text:visible').evaluateAll((texts) =>
    texts.flatMap((text, place) => {
      const a = text.getBoundingClientRect();
      const frame = text.closest('.state')?.querySelector('rect')?.getBoundingClientRect();
      const isOverlapped = texts.slice(place + 1).some((other) => {
        const b = other.getBoundingClientRect();
        return a.left < b.right && b.left < a.right && a.top + 3 < b.bottom && b.top + 3 < a.bottom;
      });
      return isOverlapped || (frame && a.right > frame.right) ? [text.textContent] : [];
    }),
  );
}

/** Starts a command, and waits for the address that it prints. */
export async function startInspector(args: readonly string[]) {
  const command = spawnQuorate(args, { cwd: temporaryDirectory() });
  const printed = () => / (http:\S+\/)\n/.exec(command.output.stdout)?.[1];
  await until(() => printed() || command.child.exitCode !== null);
  expect(printed(), command.output.stderr).toBeDefined();
  return { ...command, url: printed() as string };
}

/** The browser shares the peers' cores, and would cause elections at the usual pace. */
export const STEADY_FLAG = `--heartbeat-interval=${STEADY.commitIntervalMs}`;

/** The inspector's default port is the one that `reservePorts` holds, so it has to find another. */
export async function startDev(...flags: string[]) {
  const dev = await startInspector(['dev', '--base-port', `${await reservePorts()}`, ...flags]);
  onTestFinished(async () => {
    dev.child.kill('SIGINT');
    await dev.exited;
  });
  const pidOf = (seat: string) =>
    Number(new RegExp(`^ +${seat} +\\S+ +(\\d+)`, 'm').exec(dev.output.stdout)?.[1]);
  return { ...dev, pidOf };
}
