/** Reads what a page asks about the user's machine. */
import { OperatorError } from '../../../actors/host/operator-error.ts';
import type { Question } from '../view/machine-wire.ts';

const FIELDS: readonly (keyof Question)[] = ['chart', 'key', 'state', 'after', 'drawn'];

export function parseQuestion(request: unknown): Question {
  const given = Object(request) as Record<string, unknown>;
  const fields = FIELDS.filter((name) => given[name] !== undefined).map((name) => {
    if (typeof given[name] === 'string') return [name, given[name].toWellFormed()];
    throw new OperatorError(`${name} is given as text`);
  });
  return Object.fromEntries(fields);
}
