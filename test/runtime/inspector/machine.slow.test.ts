import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../../dist/runtime/index.js';
import { reservePorts, startCluster, temporaryDirectory, until } from '../../cluster/harness.ts';
import { clashesOn, leaderOn, STEADY_FLAG, sees, startDev, useBrowser } from './browser.ts';
import { watch } from './stream.ts';
import { GALLERY, linkPackages, SEAT } from './user-charts.ts';

const open = useBrowser();

/** Gives a function that saves a file in a new project, and gives its path. */
function project() {
  const folder = linkPackages(temporaryDirectory());
  return (name: string, text: string) => {
    writeFileSync(join(folder, name), text);
    return join(folder, name);
  };
}

test('dev: an instance is followed across a failover, and odd charts stay legible', async () => {
  const save = project();
  save('seat.js', SEAT);
  const dev = await startDev(STEADY_FLAG, '--machine', save('all.js', GALLERY));
  const page = await open(dev.url);
  await page.setViewportSize({ width: 1366, height: 650 });
  const send = async (type: string, fields = '') => {
    await page.getByLabel('Event', { exact: true }).selectOption(type);
    await page.getByLabel('The fields').fill(fields);
    await page.getByRole('button', { name: 'Send' }).click();
  };
  await page.getByLabel('New instance').fill('<i>A');
  await page.keyboard.press('Enter');
  await expect.poll(() => page.innerText('#outcome')).toBe('<i>A has started in free.');
  await sees(page, '[data-state=free].active');
  await send('hold', '{"buyer": "<img src=x>"}');
  await sees(page, '[data-state="held.choosing"].active > .count', '1');
  await sees(page, '[data-part=Timers]', 'due in 10 min');
  await sees(page, '[data-part=Context]', '<img src=x>');

  const first = await leaderOn(page);
  await page.getByLabel(`Kill peer ${first}`).click();
  await leaderOn(page, first);
  await send('pay');
  await sees(page, '[data-state=sold].active');
  await sees(page, '#steps', /starts.*hold.*pay.*charge succeeds/);
  await page.getByLabel('Step back').click();
  await sees(page, '[data-state="held.paying"].active');

  for (const [name, state] of [
    ['player', 'on.audio'],
    ['odd', 'v1.2'],
  ]) {
    await page.locator(`[data-chart=${name}]`).click();
    await sees(page, `[data-state="${state}"]`);
    expect(await clashesOn(page)).toEqual([]);
  }
  expect(await page.locator('main img, main i:not(.legend i)').count()).toBe(0);

  await page.keyboard.press('m');
  const [frame, active] = [page.locator('#drawing'), page.locator('#drawing .leaf.active')];
  const width = async () => (await frame.locator('svg').boundingBox()).width;
  const isInView = async () => {
    const [a, b] = [await active.boundingBox(), await frame.boundingBox()];
    return a.x >= b.x && a.x + a.width <= b.x + b.width && a.y + a.height <= b.y + b.height;
  };
  await sees(page, '#drawing [data-state=leader].active');
  await until(isInView);
  const usual = await width();
  await page.keyboard.press('+');
  expect([(await width()) > usual, await isInView()]).toEqual([true, true]);
  for (let press = 0; press < 5; press++) await page.keyboard.press('a');
  expect(await isInView()).toBe(false);
  await page.keyboard.press('f');
  const fitted = await width();
  expect(fitted).toBeLessThan(usual);
  await page.getByLabel('Enlarge: Statechart').click();
  await until(async () => (await width()) > fitted);
  await page.keyboard.press('Escape');
  await sees(page, '#log:visible');
});

test('dev: edits restart the peers, and data that does not fit is kept until asked', async () => {
  const save = project();
  const light = (
    step: number,
    lit = 'lit',
    delay = 900_000,
  ) => `import { assign, createMachine } from 'xstate';
    export const light = createMachine({ context: { n: 0 }, initial: 'dark',
      on: { add: { actions: assign({ n: ({ context }) => context.n + ${step} }) } },
      states: { dark: { on: { flip: '${lit}' } }, ${lit}: { after: { ${delay}: 'dark' } } } });`;
  save('light.js', light(1));
  const main = `import { durableActors } from 'quorate/xstate';
    import { light } from './light.js';
    export default durableActors({ light }, { machineVersion: 1 });`;
  const dataDir = temporaryDirectory();
  const dev = await startDev('--machine', save('main.js', main), '--data-dir', dataDir);
  const page = await open(dev.url);
  const db = await connect(dev.output.stdout.match(/(?<=^ +\d +)127\S+/gm), { timeoutMs: 30_000 });
  onTestFinished(() => db.close());
  const actor = db.actor('light', 'a');
  const add = async () => (await actor.send({ type: 'add' })).context.n;
  const edit = async (text: string, outcome: string) => {
    const { length } = dev.output.stderr;
    save('light.js', text);
    await until(() => dev.output.stderr.slice(length).includes(outcome), 60_000);
  };
  await actor.start();
  await actor.send({ type: 'flip' });
  // This peer misses a command that the new code would treat otherwise.
  process.kill(dev.pidOf('2'), 'SIGKILL');
  expect(await add()).toBe(1);

  await edit('export const = ;', 'light.js:1. The peers go on');
  expect(await add()).toBe(2);
  await edit(light(10, 'lit', 800_000), 'as it is now');
  expect(await add()).toBe(12);
  await sees(page, '[data-part=Timers]', 'after 800000 in lit');
  await until(async () => (await page.locator('#peers .follower').count()) === 2);

  await edit(light(10, 'bright'), 'the light "a" is in lit, which is gone');
  expect(readdirSync(dataDir)).toHaveLength(1);
  await page.getByRole('button', { name: 'Start clean' }).click();
  await sees(page, '[data-state=bright]');
  await sees(page, '#keys', 'There are none');
  expect(readdirSync(dataDir)).toHaveLength(2);
  expect(dev.output.stderr).not.toMatch(/diverged|differs|fatal/);
});

async function served(machine: string) {
  const port = await reservePorts();
  const cluster = await startCluster(1, { inspect: `${port}`, machine });
  const url = `http://127.0.0.1:${port}/`;
  const { steps } = await watch(url);
  const db = await connect(cluster.endpoint(0));
  onTestFinished(() => db.close());
  const post = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{}' };
  const ask = async () => (await fetch(`${url}api/machine`, post)).json();
  await until(async () => (await ask()).shown);
  return { db, steps, ask };
}

test('serve: values are hidden, and with authentication on so is the whole machine', async () => {
  const { db, steps, ask } = await served(project()('seat.js', SEAT));
  await db.actor('seat', 'A').start('secret');
  await db.actor('seat', 'A').send({ type: 'hold', buyer: 'secret' });
  await until(() => JSON.stringify(steps).includes('send hold to seat/A'));
  const answer = await ask();
  expect(answer.shown).toMatchObject({
    instance: { key: 'A', state: 'held.choosing' },
    events: [{ text: 'starts' }, { text: 'hold', fired: ['free:hold:0'] }],
  });
  expect(JSON.stringify([answer, steps])).not.toContain('secret');

  await db.auth.addUser('root', 'a-password');
  await db.auth.grantRole('root', 'root');
  await db.auth.enable();
  expect(await ask()).toEqual({
    slot: expect.any(Number),
    notice: expect.stringContaining('Authentication is on'),
  });
});

test('serve: the chart of replicate is shown, however it is exported', async () => {
  const door = `import { replicate } from 'quorate/xstate';
    import { createMachine } from 'xstate';
    const door = createMachine({ initial: 'shut', states: { shut: { on: { open: 'open' } }, open: {} } });
    export const { apply, query } = replicate(door);`;
  const { db, ask } = await served(project()('door.js', door));
  await db.submit({ type: 'open' });
  expect((await ask()).shown).toMatchObject({ isSingle: true, instance: { active: ['open'] } });
});
