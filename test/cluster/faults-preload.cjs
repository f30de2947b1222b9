/** Preloaded into peers. A peer suffers the fault named in the file `DATA-DIR.fault`, while it exists. */
const fs = require('node:fs');
const Module = require('node:module');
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

const PATCHES = {
  WalWriter(prototype) {
    const { append } = prototype;
    prototype.append = function (...given) {
      append.apply(this, given);
      if (suffers('appends twice')) append.apply(this, given);
    };
  },
  SnapshotStager(prototype) {
    const { write } = prototype;
    prototype.write = async function (chunk) {
      const checkpoint = await write.call(this, chunk);
      while (suffers('downloads stall')) await sleep(10);
      return checkpoint;
    };
  },
};

if (!isMainThread) {
  setInterval(() => {
    if (suffers(`thread ${threadId} exits`)) process.exit(0);
    if (suffers(`thread ${threadId} throws`)) throw new Error('injected exception');
  }, 50).unref();

  // A bundle exports none of its classes, so a line is added to the file that has one.
  const { _compile } = Module.prototype;
  Module.prototype._compile = function (code, ...rest) {
    const names = Object.keys(PATCHES).filter((name) => code.includes(`var ${name} = class`));
    const lines = names.map((name) => `\nprocess.emit('class', ${name});`);
    return _compile.call(this, code + lines.join(''), ...rest);
  };
  process.on('class', ({ name, prototype }) => PATCHES[name](prototype));
}
