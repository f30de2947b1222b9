import zlib from 'node:zlib';

/** Where Node.js lacks it, an import by name would fail before the version could be checked. */
export const { crc32 } = zlib;
