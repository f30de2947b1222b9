/**
 * Jest and tsx have a `require` of their own, which fails on an ES module or compiles a second copy
 * of it. These entry points get the one copy from Node's own loader.
 */
const Module = require('node:module');

/** Jest replaces `createRequire` too, but leaves the class. */
module.exports = (path: string): unknown =>
  Module.prototype.require.call(new Module(__filename), require('node:path').join(__dirname, path));
