import { distance } from 'fastest-levenshtein';

/** The known name that `given` looks like a slip for, if any. */
export function suggest(given: string, known: readonly string[]): string | undefined {
  const letters = (name: string): string => name.toLowerCase().replace(/[-_\s]/g, '');
  const typed = letters(given);
  const [nearest] = known
    .map((name) => ({ name, edits: distance(typed, letters(name)) }))
    .sort((a, b) => a.edits - b.edits);
  if (nearest !== undefined && nearest.edits <= (typed.length > 4 ? 2 : 1)) return nearest.name;
  return known.find((name) => typed.length > 4 && letters(name).startsWith(typed));
}

/** What follows the refusal of a name: the `near` one if there is any, or else all that there are. */
export function hintFor(near: string | undefined, known: readonly string[]): string {
  return near ? `Did you mean ${near}?` : `There are ${known.join(', ') || 'none'}.`;
}
