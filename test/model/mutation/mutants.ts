/** Finds every place in a source file where a mutation applies. */
import { parseAst } from 'vitest/node';

interface Span {
  readonly start: number;
  readonly end: number;
}

/** Text to put around a span. `$` stands for the mutant's number. */
interface Wrapper extends Span {
  readonly before: string;
  readonly after: string;
}

interface Mutation extends Span {
  readonly change: string;
  readonly replacement: string;
  /** These leave the behaviour alone, and tell `probe.ts` when the mutant would have differed. */
  readonly probes: readonly Wrapper[];
}

export interface Mutant extends Mutation {
  /** The file, the declaration, the code and the change. With no line, it outlasts other edits. */
  readonly key: string;
  readonly file: string;
  readonly line: number;
}

// biome-ignore lint/suspicious/noExplicitAny: a walk over every kind of ESTree node
type Node = Span & Record<string, any>;

const BOUNDARIES: Record<string, string> = { '<': '<=', '<=': '<', '>': '>=', '>=': '>' };
const OPPOSITES: Record<string, string> = {
  '<': '>',
  '<=': '>=',
  '>': '<',
  '>=': '<=',
  '===': '!==',
  '!==': '===',
  '+': '-',
  '-': '+',
};
const EXTREMES: Record<string, string> = { 'Math.min': 'Math.max', 'Math.max': 'Math.min' };
const DECLARATIONS = ['FunctionDeclaration', 'MethodDefinition', 'PropertyDefinition'];

const wrap = ({ start, end }: Span, before: string, after: string): Wrapper => ({
  start,
  end,
  before,
  after,
});

function* mutationsOf(node: Node, parent: Node, source: string): Generator<Mutation> {
  const text = ({ start, end }: Span): string => source.slice(start, end);
  const mutation = (at: Span, change: string, replacement: string, ...probes: Wrapper[]) => ({
    start: at.start,
    end: at.end,
    change,
    replacement,
    probes: probes.length > 0 ? probes : [wrap(at, 'mutationProbe.reach($, ', ')')],
  });
  // The condition is still evaluated, so that only its value changes.
  const constant = (at: Span, value: boolean, cast = ''): Mutation =>
    mutation(
      at,
      `always ${value}`,
      `(${text(at)}, ${value})`,
      wrap(at, `mutationProbe.unless($, ${value}, ${cast}(`, '))'),
    );

  switch (node.type) {
    case 'BinaryExpression': {
      const { left, right, operator } = node;
      if ([left, right].some((side) => /^['`]/.test(text(side))) && operator === '+') return;
      const swap = (other: string, ...probes: Wrapper[]): Mutation => {
        const between = source.slice(left.end, right.start).replace(operator, other);
        const replacement =
          source.slice(node.start, left.end) + between + source.slice(right.start, node.end);
        return mutation(node, `${operator} to ${other}`, replacement, ...probes);
      };
      const [opposite, boundary] = [OPPOSITES[operator], BOUNDARIES[operator]];
      if (opposite) yield swap(opposite);
      if (boundary) {
        yield swap(
          boundary,
          wrap(left, 'mutationProbe.left($, ', ')'),
          wrap(right, 'mutationProbe.right($, ', ')'),
        );
      }
      return;
    }
    case 'IfStatement':
    case 'ConditionalExpression':
      yield constant(node.test, true, '!!');
      yield constant(node.test, false, '!!');
      return;
    case 'LogicalExpression':
      if (node.operator === '??') return;
      for (const side of [node.left, node.right]) {
        if (side.operator !== node.operator) yield constant(side, node.operator === '&&');
      }
      return;
    case 'ExpressionStatement':
      if (node.expression.callee?.type === 'Super') return;
      yield mutation(node, 'dropped', '{}', wrap(node, '{ mutationProbe.reach($); ', ' }'));
      return;
    case 'CallExpression': {
      const other = EXTREMES[text(node.callee)];
      if (other) yield mutation(node, `to ${other}`, other + text(node).slice(other.length));
      if (text(node.callee) === 'when') {
        // Tests know a guard by its name, and would catch any mutant that lost it.
        const guard = `Object.defineProperty(() => true, 'name', { value: ${text(node)}.name })`;
        yield mutation(node, 'always true', guard, wrap(node, 'mutationProbe.guard($, ', ')'));
      }
      return;
    }
    case 'Literal':
      if (typeof node.value === 'boolean' && parent.type !== 'TSLiteralType') {
        yield mutation(node, `to ${!node.value}`, `${!node.value}`);
      }
  }
}

/** Types do not run, an assertion never fires in a correct program, and what is thrown is wording. */
const isExempt = (node: Node): boolean =>
  ['TSTypeAliasDeclaration', 'TSInterfaceDeclaration', 'ThrowStatement'].includes(node.type) ||
  (node.expression ?? node).callee?.name === 'invariant';

export function findMutants(file: string, source: string): Mutant[] {
  const mutants: Mutant[] = [];
  const counts = new Map<string, number>();
  const visit = (node: Node, parent: Node, outer: string | undefined): void => {
    if (isExempt(node)) return;
    const isNamed =
      DECLARATIONS.includes(node.type) || (!outer && node.type === 'VariableDeclarator');
    const scope = isNamed ? (node.id ?? node.key).name : outer;
    for (const mutation of mutationsOf(node, parent, source)) {
      const { start, end } = node.type === 'Literal' ? parent : mutation;
      const code = source.slice(start, end).replaceAll(/\s+/g, ' ').slice(0, 60).trim();
      const name = `${file} | ${scope ?? 'top'} | ${code} | ${mutation.change}`;
      const count = (counts.get(name) ?? 0) + 1;
      counts.set(name, count);
      const line = source.slice(0, mutation.start).split('\n').length;
      mutants.push({ ...mutation, file, line, key: count > 1 ? `${name} | ${count}` : name });
    }
    for (const child of Object.values(node).flat()) {
      if (typeof child?.type === 'string') visit(child, node, scope);
    }
  };
  const program = parseAst(source, { lang: 'ts' }) as unknown as Node;
  visit(program, program, undefined);
  return mutants;
}

/** Throws if the result does not parse, so that such a mutant can never pass for caught. */
export function applyMutant(source: string, { start, end, replacement }: Mutant): string {
  const mutated = source.slice(0, start) + replacement + source.slice(end);
  parseAst(mutated, { lang: 'ts' });
  return mutated;
}

/** Adds the probes of those `mutants` that are in `file`, each numbered by its place in the list. */
export function applyProbes(file: string, source: string, mutants: readonly Mutant[]): string {
  const outermostFirst = mutants
    .flatMap((mutant, number) =>
      mutant.file === file ? mutant.probes.map((probe) => ({ ...probe, number })) : [],
    )
    .sort((a, b) => b.end - b.start - (a.end - a.start));
  const characters = source.split('');
  for (const { start, end, before, after, number } of outermostFirst.reverse()) {
    characters[start] = before.replace('$', `${number}`) + characters[start];
    characters[end - 1] += after;
  }
  return characters.join('');
}
