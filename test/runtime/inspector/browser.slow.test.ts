import { once } from 'node:events';
import { createServer } from 'node:http';
import { resolve } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { createCluster, reservePorts, until } from '../../cluster/harness.ts';
import { expectCaught } from '../../model/verdict.ts';
import {
  clashesOn,
  leaderOn,
  STEADY_FLAG,
  sees,
  startDev,
  startInspector,
  useBrowser,
} from './browser.ts';

const open = useBrowser();

test("dev: kill the leader, and another peer's chart reaches leader", async () => {
  const dev = await startDev(STEADY_FLAG);
  const page = await open(dev.url);
  await leaderOn(page);
  const markup = '<img src=x onerror=alert(1)>';
  await page.getByLabel('Key').fill('<b>');
  await page.getByLabel('Value').fill(markup);
  await page.keyboard.press('Enter');
  await sees(page, '#strips title', `put <b>=${markup}`);
  await page.getByRole('button', { name: 'Get' }).click();
  await sees(page, '#outcome', `<b> = ${markup}`);
  expect(await page.locator('main img, #controls img').count()).toBe(0);

  const first = await leaderOn(page);
  await page.getByLabel(`Kill peer ${first}`).press('Enter');
  await sees(page, `[data-peer="${first}"].down`);
  const second = await leaderOn(page, first);
  await sees(page, '#chart-title', `Peer ${second}: prepare loop`);
  await sees(page, '[data-state=leader].active');
  expect(() => process.kill(dev.pidOf(first), 0)).toThrow('ESRCH');

  // By keyboard alone, back to the moment of the win and then to before it.
  await page.keyboard.press('Shift+ArrowLeft');
  await sees(page, '#meaning', 'Fired: promise [isAwaited] / mergePromise; always [isElected]');
  await sees(page, '.line.fired', '[isElected]');
  // Both survivors may have won a ballot, and each win is a stop on the way.
  await until(async () => {
    await page.keyboard.press('Shift+ArrowLeft');
    await page.evaluate('new Promise(requestAnimationFrame)');
    return (await page.innerText('#detail')).includes(`peer ${first} is down`);
  });
  await sees(page, '#headline', 'No leader');
  await page.getByRole('button', { name: 'Resume' }).click();

  await page.getByLabel(`Restart peer ${first}`).click();
  await sees(page, `[data-peer="${first}"].follower`);
  await page.getByRole('button', { name: 'Context' }).click();
  for (const role of await page.locator('#roles button').allTextContents()) {
    await sees(page, '#chart-title', role);
    await sees(page, '#drawing .active');
    expect(await clashesOn(page)).toEqual([]);
    await page.keyboard.press(']');
  }
  await sees(page, '#context', 'highestSeen');

  await page.getByLabel('Load').selectOption('full');
  await sees(page, '#rates figcaption', /Throughput [1-9]/);
  dev.child.kill('SIGINT');
  await sees(page, '#alert', 'The connection is lost');
  expect(await dev.exited).toMatchObject({ code: 0 });
});

test('dev: the chained partition churns under classic timeouts, and ends under adaptive', async () => {
  const page = await open((await startDev('--timeouts', 'classic')).url);
  const round = async () => Number(/ballot (\d+)/.exec(await page.innerText('#headline'))?.[1]);
  const before = await until(round);
  await page.getByRole('button', { name: 'Chained' }).click();
  await sees(page, '#outcome', 'unseat each other');
  await until(async () => (await round()) >= before + 3);
  expect(await page.locator('#peers .slowed').count()).toBe(0);

  await page.getByRole('button', { name: 'Heal' }).click();
  await sees(page, '#outcome', 'Every link is mended');
  await page.getByLabel('Adaptive timeout').check();
  await sees(page, '#outcome', 'Every peer now has adaptive timeouts');
  await page.getByRole('button', { name: 'Chained' }).click();
  await sees(page, '#peers .slowed');
  const middle = /through peer (\d)/.exec(await page.innerText('#outcome'))?.[1];
  await sees(page, `[data-peer="${middle}"].leader`);
});

test('dev: when the leader loses its quorum the hub takes over, and a link is cut by key', async () => {
  const page = await open((await startDev('--size', '5', '--durability', 'memory')).url);
  await leaderOn(page);
  await page.getByRole('button', { name: 'Leader loses quorum' }).click();
  await sees(page, '#outcome', 'Only peer');
  const hub = /Only peer (\d)/.exec(await page.innerText('#outcome'))?.[1];
  await sees(page, `[data-peer="${hub}"].leader`);
  await expect.poll(() => page.locator('[data-link=cut]').count()).toBe(6);
  await page.locator('[data-link=up]').first().press('Enter');
  await sees(page, '#rows .lost');
  await until(async () => (await page.locator('[data-link=cut]').count()) === 7);
});

test('serve: a token, no controls, the other peers, and a feed only when asked', async () => {
  const [port, token] = [await reservePorts(), 'a-token-of-some-length'];
  let visits = 0;
  const receiver = createServer((_, response) => {
    visits++;
    response.setHeader('content-type', 'text/html').end(`<script>
      window.events = [];
      onmessage = ({ data }) => events.push(data);
      opener.postMessage({ type: '@statelyai.connected' }, '*');
    </script>`);
  }).listen(port + 1, '127.0.0.1');
  onTestFinished(() => void receiver.close());
  await once(receiver, 'listening');
  const cluster = await createCluster(2);
  const inspectStately = `http://127.0.0.1:${port + 1}/`;
  const inspected = { inspect: `${port}`, inspectToken: token, inspectStately };
  await Promise.all([cluster.startPeer(0, inspected), cluster.startPeer(1)]);

  const page = await open(`http://127.0.0.1:${port}/`);
  await page.getByLabel('Token').fill(token);
  await page.keyboard.press('Enter');
  await sees(page, '#peers .leader');
  await sees(page, '[data-peer="1"]');
  expect(await page.locator('#controls:visible, [data-control]').count()).toBe(0);
  expect(visits).toBe(0);

  const popup = page.waitForEvent('popup');
  await page.getByRole('button', { name: 'Feed Stately' }).click();
  const viewer = await popup;
  const events = () => viewer.evaluate('events') as Promise<Record<string, string>[]>;
  await until(async () => (await events()).some(({ type }) => type === '@xstate.snapshot'));
  await cluster.ask('put greeting secret');
  await until(async () => JSON.stringify(await events()).includes('put greeting'));
  expect(JSON.stringify(await events())).not.toContain('secret');
  const actor = (await events()).find(({ name }) => name === 'peer 0 prepareLoop');
  const { preVoting } = JSON.parse(`${actor?.definition}`).states.candidate.states;
  expect(preVoting.states.probing.always).toContainEqual(
    expect.objectContaining({ guard: { type: 'isQuorumReached' } }),
  );

  const linked = await open(`http://127.0.0.1:${port}/#token=${token}`);
  await sees(linked, '#connection', 'Connected');
  expect(linked.url()).not.toContain(token);
  await cluster.kill(0);
  await sees(linked, '#connection', 'Disconnected');
  await cluster.startPeer(0, inspected);
  await sees(linked, '#connection', /^Connected/);
});

test("inspect: steps through a model checker's counterexample", async () => {
  const { trace, invariant, traceFile } = await expectCaught('a vote before the sync');
  const file = resolve(traceFile);
  const { url } = await startInspector(['inspect', file, '--inspect', `${await reservePorts()}`]);
  const page = await open(url);
  const { length } = trace.steps;
  await sees(page, '#alert', new RegExp(`${invariant}.*peer 0 commits`));
  await sees(page, '.row.current [data-message=accepted]');
  await sees(page, '#clock', `step ${length} of ${length}`);
  await page.keyboard.press('ArrowLeft');
  await sees(page, '#clock', `step ${length - 1} of`);
  await page.keyboard.press('Home');
  await sees(page, '#detail', 'peer 0 starts');
  // Only where playing ends can be awaited: a step is shown for less time than lies between two looks.
  await page.keyboard.press('Space');
  await sees(page, '#clock', `step ${length} of ${length}`);
  await page.keyboard.press('Shift+ArrowLeft');
  await sees(page, '[data-state=leader].active');
});
