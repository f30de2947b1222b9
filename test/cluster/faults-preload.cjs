/** Preloaded into peers. A peer suffers the fault named in the file `DATA-DIR.fault`, while it exists. */
const fs = require('node:fs');
const { setTimeout: sleep } = require('node:timers/promises');
const { isMainThread, threadId } = require('node:worker_threads');

const FLAG = '--data-dir=';

if (isMainThread) {
  const dataDir = process.argv.find((word) => word.startsWith(FLAG)).slice(FLAG.length);
  process.env.FAULT_FILE = `${dataDir}.fault`;
}

const { FAULT_FILE } = process.env;
function suffers(fault) {
  try {
    return fs.existsSync(FAULT_FILE) && fs.readFileSync(FAULT_FILE, 'utf8') === fault;
  } catch {
    // It was cured between the two calls.
    return false;
  }
}
const systemError = (code) => Object.assign(new Error(`${code}: injected`), { code });

const { writeSync, fdatasync } = fs;
fs.writeSync = (fd, ...rest) => {
  if (suffers('ENOSPC') && fs.fstatSync(fd).isFile()) throw systemError('ENOSPC');
  return writeSync(fd, ...rest);
};
fs.fdatasync = (fd, done) =>
  fdatasync(fd, (error) => done(suffers('EIO') ? systemError('EIO') : error));

if (!isMainThread) {
  setInterval(() => {
    if (suffers(`thread ${threadId} exits`)) process.exit(0);
    if (suffers(`thread ${threadId} throws`)) throw new Error('injected exception');
  }, 50).unref();

  void import('../../dist/actors/storage/wal/writer.js').then(({ WalWriter }) => {
    const { append } = WalWriter.prototype;
    WalWriter.prototype.append = function (...given) {
      append.apply(this, given);
      if (suffers('appends twice')) append.apply(this, given);
    };
  });

  void import('../../dist/actors/storage/state/snapshot-stager.js').then(({ SnapshotStager }) => {
    const { write } = SnapshotStager.prototype;
    SnapshotStager.prototype.write = async function (chunk) {
      const checkpoint = await write.call(this, chunk);
      while (suffers('downloads stall')) await sleep(10);
      return checkpoint;
    };
  });
}
