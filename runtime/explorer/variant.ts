/** The code to check: the package's own, that with a known bug put back, or a user's edited copy. */
import { join, relative } from 'node:path';
import { SettingsError } from '../settings/types.ts';
import { BUGS, type Bug } from './bugs/bugs.ts';
import { editsIn, findSyntaxError, originalOf, PROTOCOL } from './bugs/copy.ts';
import { showDiff } from './bugs/diff.ts';
import { applyPatches, importEdited } from './bugs/mutate.ts';
import { bugNamed } from './catalogue.ts';
import { type Subject, subject } from './subject.ts';

export interface Variant {
  readonly subject: Subject;
  readonly bug?: Bug;
  /** The folder of a user's copy. */
  readonly code?: string;
  /** The changed lines, or nothing. */
  readonly changes: string;
}

export async function loadVariant(choice: { bug?: string; code?: string }): Promise<Variant> {
  const { code } = choice;
  const bug = choice.bug === undefined ? undefined : bugNamed(choice.bug);
  if (bug && code) {
    throw new SettingsError(
      'check a known bug or your own code, and not both. ' +
        'For a copy with the bug in it: quorate check --bug NAME --copy DIR',
    );
  }
  const edits = code ? editsIn(code) : applyPatches(bug ? BUGS[bug] : []);
  if (edits.size === 0) return { subject, code, changes: '' };
  const changes = [...edits].map(([path, text]) => {
    const name = join(code ?? 'machines/paxos', relative(PROTOCOL, path));
    return showDiff(name, originalOf(path), text);
  });
  const loaded = await importEdited<{ subject: Subject }>(
    'runtime/explorer/subject.ts',
    edits,
  ).catch((error: Error) => {
    if (!code) throw error;
    const reason = findSyntaxError(code, edits) ?? error.message;
    throw new SettingsError(`cannot load the code in ${code}: ${reason}`);
  });
  return { subject: loaded.subject, bug, code, changes: changes.join('\n\n') };
}
