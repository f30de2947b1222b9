/** What the package declares, read from the compiler's output, whose layout is regular. */
import { dirname, join } from 'node:path';
import { captured, read } from './pages.ts';

interface Declaration {
  readonly file: string;
  readonly text: string;
}

const DECLARED = '(?:declare )?(?:interface|type|class|function|const)';

const codeOf = (file: string) => read(file).replace(/^ *\/\*\*.*?\*\/\n/gms, '');
const beside = (file: string, path: string) =>
  join(dirname(file), path.replace(/\.[jt]s$/, '.d.ts'));

/** The names in each `import { … }` or `export { … }` of a file, and what each is there. */
function clausesOf(file: string, keyword: 'import' | 'export') {
  const clause = new RegExp(`^${keyword} (?:type )?\\{(.*)\\}(?: from '(.*)')?;`, 'gm');
  return [...codeOf(file).matchAll(clause)].flatMap(([, list, from]) =>
    [...list.matchAll(/(?:type )?(\w+)(?: as (\w+))?/g)].map(([, original, name = original]) => ({
      name,
      original,
      from,
    })),
  );
}

/** The package's own files that this one exports whole. */
const starsOf = (file: string) =>
  captured(codeOf(file), /^export (?:type )?\* from '(\..*)';/gm).map((path) => beside(file, path));

export function exportsOf(file: string): string[] {
  return [
    ...captured(codeOf(file), new RegExp(`^export ${DECLARED} (\\w+)`, 'gm')),
    ...clausesOf(file, 'export').map(({ name }) => name),
    ...starsOf(file).flatMap(exportsOf),
  ];
}

/** Undefined for a name from outside the package. */
export function declarationOf(file: string, name: string): Declaration | undefined {
  const own = new RegExp(`^(?:export )?${DECLARED} ${name}\\b.*(?:\\n[ }].*)*`, 'm');
  const [text] = own.exec(codeOf(file)) ?? [];
  if (text) return { file, text };
  const clauses = [...clausesOf(file, 'import'), ...clausesOf(file, 'export')];
  const { original, from } = clauses.find((clause) => clause.name === name) ?? {};
  if (from?.startsWith('.')) return declarationOf(beside(file, from), original);
  if (original && original !== name) return declarationOf(file, original);
  return starsOf(file)
    .map((other) => declarationOf(other, name))
    .find(Boolean);
}

/** Its own, and those that it takes from types that have no public name. */
export function membersOf({ file, text }: Declaration, exported: readonly string[]): string[] {
  const head = text.split('{')[0].replace(/<[^<>]*>/g, '');
  const inherited = captured(head, /(?:extends|,|&) (\w+)/g)
    .filter((name) => !exported.includes(name))
    .flatMap((name) => declarationOf(file, name) ?? [])
    .filter((base) => /^(export )?interface /.test(base.text));
  return [
    ...captured(text, /^ {4}(?:readonly )?(\w+)\??[(<:]/gm).filter((it) => it !== 'constructor'),
    ...inherited.flatMap((base) => membersOf(base, exported)),
  ];
}
