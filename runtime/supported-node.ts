/** The command and the library import this first. It must run on releases that nothing else does. */

/** As `engines` in package.json. Earlier ones lack `zlib.crc32`, or module hooks in worker threads. */
export function isSupported(version: string): boolean {
  const [major = 0, minor = 0] = version.split('.').map(Number);
  return (major === 20 && minor >= 19) || (major === 22 && minor >= 3) || major > 22;
}

if (!isSupported(process.versions.node)) {
  throw new Error(
    `Quorate cannot run on Node.js ${process.versions.node}. ` +
      'Install Node.js 20.19 or a later 20, or 22.3 or anything later.',
  );
}
