/**
 * A step of the build. Loading modules is most of the time that a start takes, so the command and a
 * peer's threads each run from a bundle, in CommonJS, which loads fastest. Dependencies stay outside.
 */
import { relative, sep } from 'node:path';
import { build } from 'rolldown';

const ENTRIES = {
  command: 'runtime/cli/program.ts',
  consensus: 'runtime/node/consensus-worker.ts',
  executor: 'runtime/node/executor-worker.ts',
};

/** A module finds other files from its own place, so it is told where its unbundled twin lies. */
const ownUrl = {
  name: 'own-url',
  transform: {
    filter: { code: 'import.meta.url' },
    handler(code, file) {
      const path = relative('.', file).replaceAll(sep, '/').replace(/ts$/, 'js');
      const url = `new URL('../../${path}', require('node:url').pathToFileURL(__filename)).href`;
      return code.replaceAll('import.meta.url', `(${url})`);
    },
  },
};

await build(
  Object.entries(ENTRIES).map(([name, input]) => ({
    input: `./${input}`,
    platform: 'node',
    external: /^[@a-z][^:]*$|^node:/,
    plugins: [ownUrl],
    output: {
      dir: `dist/bundles/${name}`,
      cleanDir: true,
      format: 'cjs',
      strict: true,
      entryFileNames: 'main.cjs',
      chunkFileNames: '[name].cjs',
      // The inspector shows a chart's steps by their functions' names.
      keepNames: true,
    },
  })),
);
