/** Which of the process's Node.js flags its workers get. */

/** They decide how modules load, or what the process may do, so a user's machine needs them too. */
const WITH_VALUE =
  /^(-r|-C|--(require|import|conditions|(experimental-)?loader|disable-warning|allow-fs-(read|write)))$/;
const ALONE =
  /^--(no-)?((experimental-)?(strip-types|transform-types|require-module|detect-module|permission)|enable-source-maps|preserve-symlinks|warnings|deprecation|allow-[a-z-]+)$/;

/** Others, such as `--input-type`, would keep a worker from starting. V8's apply to it anyway. */
export function workerFlags(execArgv: readonly string[]): string[] {
  return execArgv.flatMap((flag, index) => {
    const [name = ''] = flag.split('=', 1);
    if (!WITH_VALUE.test(name)) return ALONE.test(name) ? [flag] : [];
    return execArgv.slice(index, index + (name === flag ? 2 : 1));
  });
}
