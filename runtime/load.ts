import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

/**
 * Loads a compiled module on which a start waits. `import` goes to the thread pool four times for
 * each file, and so takes nearly twice as long as `require`.
 *
 * `require` fails on some releases of Node.js, when run from the source, and if an import of the
 * same files is under way. Then the module is imported, which also reports any fault of its own.
 */
export async function load<Module>(
  path: `${string}.js`,
  { url }: ImportMeta,
  importIt?: () => Promise<Module>,
): Promise<Module> {
  const file = new URL(path, url);
  try {
    return createRequire(url)(fileURLToPath(file));
  } catch {
    return importIt ? importIt() : import(file.href);
  }
}
