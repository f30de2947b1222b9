import type { Clock } from '../../actors/host/ports.ts';

interface Timer {
  timeout: NodeJS.Timeout;
  immediate?: NodeJS.Immediate;
}

export const realClock: Clock = {
  now: () => performance.now(),
  wallMs: () => Math.max(0, Date.now()),

  // After a stall Node runs timers before it reads sockets. Letting the input go first keeps a
  // peer from timing out on a heartbeat that has already arrived.
  setTimeout(callback, delayMs): Timer {
    const timer: Timer = {
      timeout: setTimeout(() => {
        timer.immediate = setImmediate(callback);
      }, delayMs),
    };
    return timer;
  },

  clearTimeout(timer: Timer | undefined): void {
    clearTimeout(timer?.timeout);
    clearImmediate(timer?.immediate);
  },

  defer: (callback) => void setImmediate(callback),
};
