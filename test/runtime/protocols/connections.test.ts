import { EventEmitter } from 'node:events';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { Connections } from '../../../runtime/protocols/connections.ts';
import { connectLine } from '../../cluster/harness.ts';
import { startFakePeer } from './fake-peer.ts';

const LIMIT = 1000;
const RESERVE = 200;

/** A process whose ports share its descriptors. */
function setUp() {
  vi.useFakeTimers();
  const process = { open: 100, warn: vi.fn() };
  const descriptors = { limit: LIMIT, reserve: RESERVE, countOpen: () => process.open };
  function port(isSecure = false) {
    const connections = new Connections({
      maxConnections: 4096,
      descriptors,
      isSecure,
      logger: process,
      refused() {},
      lastWords: (message) => message,
    });
    let ports = 0;
    return (bytesRead = 1) => {
      const socket = Object.assign(new EventEmitter(), {
        bytesRead,
        writable: true,
        remotePort: ++ports,
        write: vi.fn(),
        destroy() {
          process.open--;
          socket.writable = false;
          socket.emit('close');
        },
      });
      process.open++;
      connections.arrive(socket);
      return Object.assign(socket, { isAdmitted: !isSecure && connections.admit(socket) });
    };
  }
  const times = (count, make) => Array.from({ length: count }, () => make());
  return { process, port, times };
}

describe('with few descriptors', () => {
  afterEach(() => void vi.useRealTimers());

  test.each([
    ['connections', false],
    ['handshakes', true],
  ])('a flood of %s leaves the reserve, and is logged now and then', (_, isSecure) => {
    const { process, port, times } = setUp();
    const dial = port(isSecure);
    const sockets = times(3000, dial);
    expect(process.open).toBe(LIMIT - RESERVE);
    expect(sockets.at(-1).writable).toBe(true);
    expect(process.warn.mock.calls).toMatchObject([[{ reason: /1000 open files/ }, /turning/]]);
    vi.advanceTimersByTime(10_000);
    dial();
    expect(process.warn).toHaveBeenCalledTimes(2);
  });

  test('several peers in a process leave most of the reserve between them', () => {
    const { process, port } = setUp();
    const ports = [port(), port(), port()];
    for (let n = 0; n < 3000; n++) ports[n % 3]();
    expect(process.open).toBeLessThan(LIMIT - RESERVE / 2);
  });

  test('a connection that has never spoken makes way, and one that has does not', () => {
    const { port, times } = setUp();
    const dial = port();
    const [spoken, silent] = [dial(), dial(0)];
    times(1000, dial);
    expect(dial().isAdmitted).toBe(false);
    vi.advanceTimersByTime(1000);
    expect([dial().isAdmitted, dial().isAdmitted]).toEqual([true, false]);
    expect([spoken.writable, silent.writable]).toEqual([true, false]);
    expect(silent.write.mock.calls).toEqual([[expect.stringMatching('ulimit -n')]]);
  });

  test('the room follows what the rest of the process has open', () => {
    const { process, port, times } = setUp();
    const dial = port();
    times(600, () => dial(0));
    process.open += 250;
    vi.advanceTimersByTime(1000);
    expect(process.open).toBeLessThanOrEqual(LIMIT - RESERVE);
    process.open -= 250;
    vi.advanceTimersByTime(1000);
    expect(times(200, dial).every(({ isAdmitted }) => isAdmitted)).toBe(true);
  });
});

test('a full port still answers probes', async () => {
  const { endpoint, exchange } = await startFakePeer({ maxConnections: 1 });
  await (await connectLine(endpoint)).ask('get a');
  const get = (path) => exchange(`GET ${path} HTTP/1.1\r\nHost: peer\r\n\r\n`);
  expect(await get('/health')).toMatch(/^HTTP\/1.1 200/);
  expect(await get('/metrics')).toMatch(/refused_connections_total [1-9]/);
  expect(await get('/status')).toMatch(/^HTTP\/1.1 503/);
});
