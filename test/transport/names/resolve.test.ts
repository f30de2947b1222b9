import { createSocket } from 'node:dgram';
import { getDefaultResultOrder, setDefaultResultOrder } from 'node:dns';
import { once } from 'node:events';
import { hostname } from 'node:os';
import { expect, onTestFinished, test, vi } from 'vitest';
import { dnsOptions } from '../../../transport/names/configuration.ts';
import { nameServers } from '../../../transport/names/name-servers.ts';
import { resolverOver } from '../../../transport/names/resolve.ts';

const NEVER = new AbortController().signal;
const failure = (code: string) => Promise.reject(Object.assign(new Error(code), { code }));

/** Each record is an address, or the code of a failure. */
function setUp(files: object, records: Record<string, string> = {}) {
  const asked: string[] = [];
  const answer = (name: string, form: RegExp) => {
    const record = records[name] ?? 'ENOTFOUND';
    if (record.startsWith('E')) return failure(record);
    return form.test(record) ? Promise.resolve([record]) : failure('ENODATA');
  };
  const system = vi.fn(async () => ['192.0.2.99']);
  const resolve = resolverOver({
    files: () => ({ hosts: '', resolvConf: '', nsswitch: 'hosts: files dns', ...files }),
    dns: () => ({
      ask: (name, family) =>
        family === 4 ? asked.push(name) && answer(name, /\./) : answer(name, /:/),
      cancel() {},
    }),
    system,
  });
  return { asked, system, resolve: (name: string) => resolve(name, NEVER) };
}

test('the hosts file and localhost need no name server', async () => {
  const hosts =
    '# 192.0.2.9 db\r\n192.0.2.1\tDB.example db # old\r\n192.0.2.2 db2\n2001:db8::1 six';
  const { resolve, asked } = setUp({ hosts });
  expect(await resolve('db')).toEqual(['192.0.2.1']);
  expect(await resolve('db.example.')).toEqual(['192.0.2.1']);
  expect(await resolve('six')).toEqual(['2001:db8::1']);
  expect(await resolve('localhost')).toContain('127.0.0.1');
  expect(asked).toEqual([]);
});

test.each([
  ['db', '', ['db.a.test', 'db.b.test', 'db']],
  ['db.x', '', ['db.x', 'db.x.a.test', 'db.x.b.test']],
  ['db.x', 'options rotate ndots:5', ['db.x.a.test', 'db.x.b.test', 'db.x']],
  ['db.', '', ['db.']],
  ['db', 'domain c.test', ['db.c.test', 'db']],
])('%s is searched for in order, with "%s"', async (name, line, expected) => {
  const { resolve, asked } = setUp({ resolvConf: `search a.test b.test.\n${line}` });
  await expect(resolve(name)).rejects.toMatchObject({ code: 'ENOTFOUND' });
  expect(asked).toEqual(expected);
});

test('the first domain that has the name wins, in either family', async () => {
  const records = { 'db.b.test': '2001:db8::2', 'db.c.test': '192.0.2.3' };
  const { resolve } = setUp({ resolvConf: 'search a.test b.test c.test' }, records);
  expect(await resolve('db')).toEqual(['2001:db8::2']);
});

test('a silent domain is not passed over for a later one', async () => {
  const records = { 'db.a.test': 'ETIMEOUT', 'db.b.test': '192.0.2.2' };
  const { resolve } = setUp({ resolvConf: 'search a.test b.test' }, records);
  await expect(resolve('db')).rejects.toMatchObject({ code: 'EAI_AGAIN' });
});

test('the C library is asked only for its other sources, and only if DNS would not hold it up', async () => {
  const nsswitch = 'hosts: files mdns4_minimal [NOTFOUND=return] dns';
  const { resolve, system } = setUp({ nsswitch }, { silent: 'ETIMEOUT' });
  await expect(resolve('silent')).rejects.toThrow('cannot look up silent');
  expect(system).not.toHaveBeenCalled();
  expect(await resolve('printer.local')).toEqual(['192.0.2.99']);
});

test('silence about the name as it stands does not keep the search domains from being asked', async () => {
  const records = { 'db.svc': 'ETIMEOUT', 'db.svc.b.test': '192.0.2.2' };
  const { resolve } = setUp({ resolvConf: 'search a.test b.test' }, records);
  expect(await resolve('db.svc')).toEqual(['192.0.2.2']);
});

test('the search goes on past a domain although the name server never answers for IPv6', async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  let fail;
  const resolve = resolverOver({
    files: () => ({ hosts: '', resolvConf: 'search a.test b.test', nsswitch: '' }),
    dns: () => ({
      ask(name, family) {
        if (family === 4)
          return name === 'db.b.test' ? Promise.resolve(['192.0.2.2']) : failure('ENOTFOUND');
        return new Promise((_, reject) => {
          fail = (code) => reject({ code });
          setTimeout(fail, 10_000, 'ETIMEOUT');
        });
      },
      cancel: () => fail?.('ECANCELLED'),
    }),
    system: () => failure('unexpected'),
  });
  const answers = [];
  for (const name of ['db', 'absent']) {
    resolve(name, NEVER).then(
      (found) => answers.push(found),
      ({ code }) => answers.push(code),
    );
    await vi.advanceTimersByTimeAsync(3500);
  }
  expect(answers).toEqual([['192.0.2.2'], 'ENOTFOUND']);
});

test.each([
  ['files myhostname dns', hostname()],
  ['resolve [!UNAVAIL=return] files dns', hostname().toUpperCase()],
  ['files mdns4_minimal [NOTFOUND=return] dns', 'pi.local'],
])('with "%s", DNS has no say in a name that an earlier source owns', async (sources, name) => {
  const { resolve, asked } = setUp({ nsswitch: `hosts: ${sources}` }, { [name]: '192.0.2.1' });
  expect(await resolve(name)).not.toEqual(['192.0.2.1']);
  expect(asked).toEqual([]);
});

test('a later source gives its own names when DNS is silent, and mDNS owns no cluster name', async () => {
  const nsswitch = 'hosts: files mdns4_minimal dns myhostname';
  const records = { [hostname()]: 'ETIMEOUT', 'db.svc.cluster.local': '192.0.2.1' };
  const { resolve } = setUp({ nsswitch }, records);
  await expect(resolve(hostname())).resolves.not.toEqual([]);
  expect(await resolve('db.svc.cluster.local')).toEqual(['192.0.2.1']);
});

test('--dns-result-order=ipv4first decides which loopback address is listened on', async () => {
  const order = getDefaultResultOrder();
  onTestFinished(() => setDefaultResultOrder(order));
  setDefaultResultOrder('ipv4first');
  expect((await setUp({}).resolve('localhost'))[0]).toBe('127.0.0.1');
});

test('options are read, within the limits of resolv.conf', () => {
  expect(dnsOptions('options timeout:1 attempts:99\noptions ndots:0')).toEqual({
    search: [],
    ndots: 0,
    timeoutMs: 1000,
    attempts: 5,
  });
});

/** It knows names with "healthy" in them, and is silent about others. `gate` may hold an answer back. */
async function startNameServer(gate = async () => {}) {
  const server = createSocket('udp4').bind(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  server.on('message', async (query, { port, address }) => {
    if (!query.includes('healthy')) return;
    await gate();
    const question = query.subarray(12, query.indexOf(0, 12) + 5);
    const isA = question.at(-3) === 1;
    const header = `${query.toString('hex', 0, 2)}81800001000${Number(isA)}00000000`;
    const record = isA ? 'c00c00010001000000010004c0000207' : '';
    server.send(Buffer.from(header + question.toString('hex') + record, 'hex'), port, address);
  });
  return `127.0.0.1:${server.address().port}`;
}

test('the next name server is asked after a silence, and a late answer is still taken', async () => {
  // Only our timer is advanced. Node's own, which ends the wait for a first answer, must not race it.
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const options = { timeoutMs: 5000, attempts: 2 };
  const askPastSilence = (servers) => {
    const answer = servers.ask('healthy.test', 4);
    vi.advanceTimersByTime(options.timeoutMs);
    return answer;
  };
  const never = () => new Promise(() => {});
  const pair = nameServers(options, [await startNameServer(never), await startNameServer()]);
  expect(await askPastSilence(pair)).toEqual(['192.0.2.7']);
  pair.cancel();

  let passOver;
  const passedOver = new Promise((resolve) => {
    passOver = resolve;
  });
  let questions = 0;
  const slow = await startNameServer(() => (questions++ === 0 ? passedOver : never()));
  const late = nameServers(options, [slow, await startNameServer(() => never(passOver()))]);
  expect(await askPastSilence(late)).toEqual(['192.0.2.7']);
  late.cancel();
});

test('any number of unanswered names hold up no other, and can be cancelled', async () => {
  const address = await startNameServer();
  const resolve = resolverOver({
    files: () => ({ hosts: '', resolvConf: 'search a.test', nsswitch: '' }),
    dns: (options) => nameServers(options, [address]),
    system: () => failure('unexpected'),
  });
  const stop = new AbortController();
  const settled = vi.fn((error) => error.name);
  const dead = [...'abcdefgh'].map((name) => resolve(`${name}.test`, stop.signal).catch(settled));
  expect(await resolve('healthy.test', NEVER)).toEqual(['192.0.2.7']);
  expect(settled).not.toHaveBeenCalled();
  stop.abort();
  expect(await Promise.all(dead)).toEqual(Array(8).fill('AbortError'));
});
