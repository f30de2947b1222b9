import { once } from 'node:events';
import { request } from 'node:http';
import { Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { parseControl } from '../../../runtime/dev/inspector/controls.ts';
import { checkHost } from '../../../runtime/inspector/server/access.ts';
import { Hub, MAX_MISSED_FRAMES, MAX_UNREAD_BYTES } from '../../../runtime/inspector/server/hub.ts';
import { type InspectorOptions, openInspector } from '../../../runtime/inspector/server/server.ts';
import type { Source } from '../../../runtime/inspector/sources/source.ts';
import type { StepListener } from '../../../runtime/inspector/tap/inspection.ts';
import { FRAME_MS } from '../../../runtime/inspector/view/wire.ts';
import { checkSettings } from '../../../runtime/settings/settings.ts';
import { watch } from './stream.ts';

const TOKEN = 'a-token-of-some-length';
const JSON_TYPE = { 'content-type': 'application/json' };

function fakeSource() {
  const source = {
    listener: undefined as StepListener | undefined,
    describe: () => ({ mode: 'dev' as const, title: 'test', seats: [0] }),
    watch(listener: StepListener) {
      source.listener = listener;
      return () => {
        source.listener = undefined;
      };
    },
    control: vi.fn(async () => 'done'),
  };
  return source;
}

async function open(source: Source, options: Partial<InspectorOptions> = {}) {
  const address = { host: '127.0.0.1', port: 0 };
  const { url, close } = await openInspector(source, { address, ...options });
  onTestFinished(close);
  const ask = async (path: string, headers = {}, body?: string) => {
    const method = body === undefined ? 'GET' : 'POST';
    const [response] = await once(request(url, { path, method, headers }).end(body), 'response');
    return { status: response.statusCode, headers: response.headers, body: await text(response) };
  };
  return { url, ask };
}

test('it serves its own files only, under a strict policy', async () => {
  const { ask } = await open({ describe: fakeSource().describe });
  const page = await ask('/');
  expect(page.headers['content-security-policy']).toMatch(
    /^default-src 'none'; script-src 'self';/,
  );
  const sheets = await Promise.all(page.body.match(/\w+\.css/g).map((name) => ask(`/${name}`)));
  for (const { status, body } of [page, ...sheets]) {
    expect(status).toBe(200);
    expect(body).not.toMatch(/https?:/);
  }
  for (const path of ['/server.js', '/page/../server.js', '/api/stately']) {
    expect((await ask(path)).status, path).toBe(404);
  }
  expect((await ask('/api/control', JSON_TYPE, '{}')).status).toBe(404);
});

test('another host name, origin or type of body does nothing', async () => {
  const source = fakeSource();
  const { url, ask } = await open(source);
  const post = async (headers: object, body = '{}') =>
    (await ask('/api/control', { ...JSON_TYPE, ...headers }, body)).status;
  expect((await ask('/', { host: 'other.test' })).status).toBe(403);
  expect((await ask('/api/steps', { 'sec-fetch-site': 'same-site' })).status).toBe(403);
  expect(await post({ origin: 'http://127.0.0.1:1' })).toBe(403);
  expect(await post({ origin: 'null' })).toBe(403);
  expect(await post({ 'content-type': 'text/plain' })).toBe(400);
  expect(await post({}, '{')).toBe(400);
  expect(await post({}, JSON.stringify('x'.repeat(20_000)))).toBe(400);
  expect(source.control).not.toHaveBeenCalled();
  expect(source.listener).toBeUndefined();
  expect(await post({ origin: url.slice(0, -1) })).toBe(200);
});

test.each([
  ['localhost:9', undefined, true],
  ['[::1]:9', undefined, true],
  ['127.0.0.1.other.test', undefined, false],
  ['peer.test:9', undefined, false],
  ['peer.test:9', TOKEN, true],
  ['192.0.2.1:9', TOKEN, true],
  ['other.test:9', TOKEN, false],
  ['', TOKEN, false],
])('Host %j with token %s', (host, token, isAllowed) => {
  expect(checkHost({ host }, { token, names: ['peer.test'] }) === undefined).toBe(isAllowed);
});

test('a token guards the data, and is needed off loopback', async () => {
  const { url, ask } = await open(fakeSource(), { token: TOKEN });
  expect((await ask('/')).status).toBe(200);
  expect((await ask('/api/steps')).status).toBe(401);
  expect((await ask('/api/control', { authorization: `Bearer ${TOKEN}x` }, '{}')).status).toBe(401);
  expect((await watch(url, TOKEN)).hello.title).toBe('test');

  const peer = { peers: ['127.0.0.1:2378'], durability: 'memory' as const };
  expect(checkSettings({ ...peer, inspect: '9000' }).inspect).toBe('127.0.0.1:9000');
  expect(() => checkSettings({ ...peer, inspect: '0.0.0.0:9000' })).toThrow('Set inspectToken');
  expect(() => checkSettings({ ...peer, inspectToken: 'hunter2' })).toThrow(/^(?!.*hunter2).*16/);
});

test('the source is watched from the first page to the last', async () => {
  const source = fakeSource();
  const { url } = await open(source);
  expect(source.listener).toBeUndefined();
  const [first, second] = [await watch(url), await watch(url)];
  first.close();
  source.listener?.([{ timeMs: 2 }, { timeMs: 1 }]);
  await expect
    .poll(() => second.steps, { timeout: 20_000 })
    .toEqual([{ timeMs: 1 }, { timeMs: 2 }]);
  second.close();
  await expect.poll(() => source.listener, { timeout: 20_000 }).toBeUndefined();
});

test('a taken port is an error, unless any will do', async () => {
  const { url } = await open(fakeSource());
  const address = { host: '127.0.0.1', port: Number(new URL(url).port) };
  await expect(open(fakeSource(), { address })).rejects.toThrow(/in use.*--inspect/);
  expect((await open(fakeSource(), { address, mayMove: true })).url).not.toBe(url);
});

test('a slow page loses frames and is told, a stuck one is dropped, and others get all', () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'hrtime'] });
  onTestFinished(() => void vi.useRealTimers());
  const source = fakeSource();
  const hub = new Hub(source);
  const [quick, slow, stuck] = [0, 1, 2].map(() => {
    const lines: string[] = [];
    const write = (line: Buffer, _: unknown, done: () => void) => done(void lines.push(`${line}`));
    return Object.assign(new Writable({ write }), { lines });
  });
  for (const page of [quick, slow, stuck]) hub.add(page);
  slow.cork();
  stuck.cork();
  const event = { kind: 'fault', text: 'x'.repeat(MAX_UNREAD_BYTES / 2) } as const;
  for (let frame = 0; frame < 5; frame++) {
    source.listener?.([{ timeMs: frame, event }]);
    vi.advanceTimersByTime(FRAME_MS);
  }
  expect(quick.lines.filter((line) => line.includes('xxx'))).toHaveLength(5);
  expect(stuck.writableLength).toBeLessThan(2 * MAX_UNREAD_BYTES);
  slow.uncork();
  vi.advanceTimersByTime(FRAME_MS * MAX_MISSED_FRAMES);
  expect(slow.lines.filter((line) => line.includes('"missed":'))).toHaveLength(1);
  expect([quick, slow, stuck].map((page) => page.destroyed)).toEqual([false, false, true]);
});

test.each([
  [null, 'expected one of put'],
  [{ action: 'kill', seat: '1' }, 'the peers are 0, 1'],
  [{ action: 'cut', link: [1, 1] }, 'two different peers'],
  [{ action: 'put', key: '', value: '' }, 'cannot be empty'],
  [{ action: 'load', load: 7 }, 'off, light, full'],
])('the control %j is refused', (control, remedy) => {
  expect(() => parseControl(control, [0, 1])).toThrow(remedy);
});
