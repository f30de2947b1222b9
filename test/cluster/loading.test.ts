/** Loading modules is most of the time that a start takes, so each thread loads only its own. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { quorate, startCluster, temporaryDirectory } from './harness.ts';

/** The bundler marks where each module of a file begins. */
function sourcesOf(url) {
  const marks = readFileSync(new URL(url), 'utf8').matchAll(/^\/\/ (\S+)\.ts$/gm);
  return [...marks].map(([, path]) => `dist/${path}.js`);
}

/** For each thread of a process that has ended, the modules that V8's coverage saw it load. */
function modulesIn(folder) {
  return readdirSync(folder).map((name) =>
    JSON.parse(readFileSync(join(folder, name), 'utf8'))
      .result.flatMap(({ url }) => (url.includes('/dist/bundles/') ? sourcesOf(url) : url))
      .map((url) => url.replace(/^file:.*?\/(dist|node_modules)\//, '$1/'))
      .filter((url) => /^(dist|node_modules)\//.test(url)),
  );
}

function expectOnly(modules, { packages, never }) {
  const loaded = modules.flatMap((url) => /^node_modules\/([^/]+)/.exec(url)?.[1] ?? []);
  // The loaders of native addons, and what classic-level and pino are built on.
  const helper =
    /^(node-gyp-build|detect-libc|cbor-extract|abstract-level|level-|m(odule|aybe)-|@pinojs|pino-|atomic-sleep|on-exit|quick-format|safe-stable|sonic-boom|thread-stream)/;
  expect([...new Set(loaded)].filter((name) => !helper.test(name)).sort()).toEqual(packages);
  expect(modules.filter((url) => url.startsWith('dist/') && never.test(url))).toEqual([]);
}

test('a peer and `quorate get` load only what they use', async () => {
  const [ofPeer, ofGet] = [temporaryDirectory(), temporaryDirectory()];
  const cluster = await startCluster(1, {}, { NODE_V8_COVERAGE: ofPeer });
  await cluster.ask('put greeting hello');
  const args = ['get', 'greeting', '--endpoints', cluster.endpoint(0)];
  expect((await quorate(args, { env: { NODE_V8_COVERAGE: ofGet } })).stdout).toBe('hello\n');
  await cluster.stop();

  expectOnly(modulesIn(ofGet)[0], {
    packages: ['cbor-x', 'commander', 'fastest-levenshtein'],
    never: /commands\/(?!keys)|chart|storage\/(?!errors)|runtime\/(node|dev|simulator|trace)\//,
  });
  const threadWith = (file) => modulesIn(ofPeer).find((all) => all.includes(`dist/${file}.js`));
  expectOnly(threadWith('runtime/cli/main'), {
    packages: ['cbor-x', 'classic-level', 'commander', 'fastest-levenshtein', 'pino', 'piscina'],
    never: /commands\/(?!serve)|chart|protocols\/|client\/|node\/(join|force|network)/,
  });
  expectOnly(threadWith('actors/consensus'), {
    packages: ['cbor-x', 'fastest-levenshtein', 'pino', 'piscina', 'xstate'],
    never: /(executor|operation|liveness|handover)\/chart|protocols\/|storage\/state\//,
  });
  expectOnly(threadWith('actors/execution'), {
    packages: ['cbor-x', 'classic-level', 'fastest-levenshtein', 'pino', 'piscina', 'xstate'],
    never: /(loop|proposer|acceptor)\/chart|transport\/links|wal\/|etcd\/services|inspector\//,
  });
});
