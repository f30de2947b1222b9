/** Preloaded into peers. A peer suffers the fault named in the file `DATA-DIR.fault`, while it exists. */
const fs = require('node:fs');
const { isMainThread, threadId } = require('node:worker_threads');

const FLAG = '--data-dir=';

if (isMainThread) {
  const dataDir = process.argv.find((word) => word.startsWith(FLAG)).slice(FLAG.length);
  process.env.FAULT_FILE = `${dataDir}.fault`;
}

const { FAULT_FILE } = process.env;
const suffers = (fault) =>
  fs.existsSync(FAULT_FILE) && fs.readFileSync(FAULT_FILE, 'utf8') === fault;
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
}
