import { createSocket } from 'node:dgram';
import { Resolver } from 'node:dns/promises';
import { once } from 'node:events';
import { expect, onTestFinished, test, vi } from 'vitest';
import { dnsOptions } from '../../../transport/names/configuration.ts';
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
      resolve4: (name) => asked.push(name) && answer(name, /\./),
      resolve6: (name) => answer(name, /:/),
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

test('options are read, within the limits of resolv.conf', () => {
  expect(dnsOptions('options timeout:1 attempts:99\noptions ndots:0')).toEqual({
    search: [],
    ndots: 0,
    timeoutMs: 1000,
    attempts: 5,
  });
});

test('any number of unanswered names hold up no other, and can be cancelled', async () => {
  const server = createSocket('udp4').bind(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  server.on('message', (query, { port, address }) => {
    if (!query.includes('healthy')) return;
    const question = query.subarray(12, query.indexOf(0, 12) + 5);
    const isA = question.at(-3) === 1;
    const header = `${query.toString('hex', 0, 2)}81800001000${Number(isA)}00000000`;
    const record = isA ? 'c00c00010001000000010004c0000207' : '';
    server.send(Buffer.from(header + question.toString('hex') + record, 'hex'), port, address);
  });
  const resolve = resolverOver({
    files: () => ({ hosts: '', resolvConf: 'search a.test', nsswitch: '' }),
    dns({ timeoutMs }) {
      const resolver = new Resolver({ timeout: timeoutMs });
      resolver.setServers([`127.0.0.1:${server.address().port}`]);
      return resolver;
    },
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
