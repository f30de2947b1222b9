/** Which code is mutated, and the seeded choice among its mutants. */
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { findMutants, type Mutant } from './mutants.ts';

/** Each has a fixed share of a sample, since by size alone the small ones would hardly appear. */
export const AREAS = [
  { name: 'Paxos', percent: 40, files: /^machines\/paxos\// },
  { name: 'sessions', percent: 9, files: /^machines\/state\/sessions\// },
  { name: 'leases', percent: 9, files: /^(machines\/state\/kv\/lease|actors\/leases\/)/ },
  { name: 'gateway', percent: 12, files: /^actors\/gateway\// },
  { name: 'storage', percent: 30, files: /^actors\/storage\// },
];

export const hashOf = (text: string): string => createHash('sha256').update(text).digest('hex');

export function allMutants(): Mutant[] {
  return ['machines', 'actors']
    .flatMap((top) =>
      readdirSync(top, { recursive: true, encoding: 'utf8' }).map((name) => `${top}/${name}`),
    )
    .filter((file) => file.endsWith('.ts') && AREAS.some(({ files }) => files.test(file)))
    .flatMap((file) => findMutants(file, readFileSync(file, 'utf8')));
}

/** Takes the keys with the lowest hashes, so an edit changes little of a seed's sample. */
export function sample(keys: readonly string[], seed: number, size: number): string[] {
  const ranked = keys
    .map((key) => ({ key, rank: hashOf(`${seed} ${key}`) }))
    .sort((a, b) => (a.rank < b.rank ? -1 : 1))
    .map(({ key }) => key);
  const chosen = AREAS.flatMap(({ percent, files }) =>
    ranked.filter((key) => files.test(key)).slice(0, Math.ceil((size * percent) / 100)),
  );
  return ranked.filter((key) => chosen.includes(key));
}
