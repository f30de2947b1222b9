/**
 * A step of the build. Loading modules is most of the time that a start takes, so the command and a
 * peer's threads each run from a bundle, in CommonJS, which loads fastest. Dependencies stay outside.
 */
import { relative, sep } from 'node:path';

const { build } = await import('rolldown').catch((cause) => {
  const remedy = 'Use Node.js 20.19, or 22.12 or later, and run npm ci again';
  throw new Error(`The bundler cannot be loaded. ${remedy}.`, { cause });
});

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
      const path = relative(import.meta.dirname, file)
        .replaceAll(sep, '/')
        .replace(/ts$/, 'js');
      const url = `new URL('../../${path}', require('node:url').pathToFileURL(__filename)).href`;
      return code.replaceAll('import.meta.url', `(${url})`);
    },
  },
};

await build(
  Object.entries(ENTRIES).map(([name, input]) => ({
    input: `./${input}`,
    cwd: import.meta.dirname,
    platform: 'node',
    external: /^[@a-z][^:]*$|^node:/,
    plugins: [ownUrl],
    output: {
      dir: `dist/bundles/${name}`,
      cleanDir: true,
      format: 'cjs',
      strict: true,
      entryFileNames: 'main.cjs',
      // A peer whose package is replaced as it runs must not load a part of another release.
      chunkFileNames: '[name]-[hash].cjs',
      // The inspector shows a chart's steps by their functions' names.
      keepNames: true,
    },
  })),
);
