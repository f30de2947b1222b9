export const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** On Windows a signal comes only from the console, to all its processes. To send one kills, or throws. */
export const SENDS_SIGNALS = process.platform !== 'win32';

/** One Ctrl-C arrives twice under `npm start`: from the terminal, and passed on by npm. */
const ECHO_MS = 250;

/** Resolves at the first signal to stop. A second calls `hurry` and ends the process at once. */
export function stopSignal(hurry?: () => void): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    let firstMs: number | undefined;
    const onSignal = (signal: NodeJS.Signals): void => {
      firstMs ??= performance.now();
      resolve(signal);
      if (performance.now() - firstMs < ECHO_MS) return;
      hurry?.();
      // Unlike `process.exit`, the signal's default action waits for no thread.
      process.off(signal, onSignal);
      process.kill(process.pid, SENDS_SIGNALS ? signal : 'SIGKILL');
    };
    for (const signal of STOP_SIGNALS) process.on(signal, onSignal);
  });
}
