/** Quorate has no compiler of its own, and borrows one that the user's project has. */
import { createRequire } from 'node:module';
import { stripVTControlCharacters } from 'node:util';

/** Gives an ES module, with its source map inline. */
export type Compile = (source: string, path: string) => string;

export interface Compiler {
  readonly name: keyof typeof ADAPTERS;
  readonly path: string;
}

interface Rolldown {
  transformSync(
    path: string,
    source: string,
    options: object,
  ): { code: string; map: object; errors: Error[] };
}

interface Esbuild {
  transformSync(source: string, options: object): { code: string };
}

interface TypeScript {
  transpileModule(source: string, options: object): { outputText: string; diagnostics: object[] };
  formatDiagnostics(diagnostics: object[], host: object): string;
}

const ADAPTERS = {
  'rolldown/utils':
    (rolldown: Rolldown): Compile =>
    (source, path) => {
      const { code, map, errors } = rolldown.transformSync(path, source, { sourcemap: true });
      if (errors[0]) throw new SyntaxError(stripVTControlCharacters(errors[0].message).trim());
      const inline = Buffer.from(JSON.stringify(map)).toString('base64');
      return `${code}\n//# sourceMappingURL=data:application/json;base64,${inline}`;
    },
  esbuild:
    (esbuild: Esbuild): Compile =>
    (source, sourcefile) => {
      const target = `node${process.versions.node}`;
      const options = { loader: 'ts', format: 'esm', sourcemap: 'inline', sourcefile, target };
      return esbuild.transformSync(source, options).code;
    },
  typescript:
    (typescript: TypeScript): Compile =>
    (source, fileName) => {
      const { outputText, diagnostics } = typescript.transpileModule(source, {
        fileName,
        reportDiagnostics: true,
        compilerOptions: { module: 'esnext', target: 'es2022', inlineSourceMap: true },
      });
      if (diagnostics.length === 0) return outputText;
      const host = {
        getCurrentDirectory: process.cwd,
        getCanonicalFileName: String,
        getNewLine: () => '\n',
      };
      throw new SyntaxError(typescript.formatDiagnostics(diagnostics, host).trim());
    },
};

/** From the first of these files that can reach it. */
export function findPackage(name: string, origins: readonly string[]): string | undefined {
  for (const origin of origins) {
    try {
      return createRequire(origin).resolve(name);
    } catch {
      // It is not installed there.
    }
  }
  return undefined;
}

export function findCompiler(origins: readonly string[]): Compiler | undefined {
  // pnpm shows a package only to those that depend on it.
  const from = [...origins];
  for (const name of ['vitest', 'vite']) {
    const manifest = findPackage(`${name}/package.json`, from);
    if (manifest) from.unshift(manifest);
  }
  for (const name of Object.keys(ADAPTERS) as Compiler['name'][]) {
    const path = findPackage(name, from);
    // From release 7 on, TypeScript has no compiler in JavaScript.
    if (path && (name !== 'typescript' || /[\\/]typescript\.js$/.test(path))) return { name, path };
  }
  return undefined;
}

export function loadCompiler({ name, path }: Compiler): Compile {
  return ADAPTERS[name](createRequire(path)(path));
}
