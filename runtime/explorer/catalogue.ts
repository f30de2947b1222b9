/** The configurations and the known bugs, by name. Hyphens may stand for spaces, to spare quoting. */
import { suggest } from '../settings/suggest.ts';
import { SettingsError } from '../settings/types.ts';
import { slugOf } from '../trace/file.ts';
import { BUGS, type Bug } from './bugs/bugs.ts';
import { GATEWAYS } from './configurations/gateways.ts';
import { anyCrash, ELECTIONS, OPERATIONS, STORAGE } from './configurations/large.ts';
import { OPERATORS } from './configurations/operators.ts';
import { SMALL } from './configurations/small.ts';
import type { Configuration } from './explore.ts';

export const CONFIGURATIONS = {
  small: [...SMALL, ...GATEWAYS, ...OPERATORS],
  large: [...ELECTIONS, anyCrash, ...STORAGE, ...OPERATIONS],
};

export function configurationNamed(given: string): Configuration {
  const all = Object.values(CONFIGURATIONS).flat();
  const names = all.map(({ name }) => name);
  return all[placeOf(given, names, 'configuration', '--list')] as Configuration;
}

export function bugNamed(given: string): Bug {
  const names = Object.keys(BUGS) as Bug[];
  return names[placeOf(given, names, 'known bug', '--list-bugs')] as Bug;
}

function placeOf(given: string, names: readonly string[], what: string, flag: string): number {
  const slugs = names.map(slugOf);
  const place = slugs.indexOf(slugOf(given));
  if (place >= 0) return place;
  const near = suggest(given, slugs);
  const hint = near ? `Did you mean ${near}?` : `quorate check ${flag} names them all.`;
  throw new SettingsError(`there is no ${what} named ${JSON.stringify(given)}. ${hint}`);
}
