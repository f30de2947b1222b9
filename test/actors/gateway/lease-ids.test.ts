import { expect, test } from 'vitest';
import { LeaseIds } from '../../../actors/gateway/lease-ids.ts';
import { sign, TRUSTED } from '../../../machines/state/auth/caller.ts';

const grant = { op: 'grant', ttlSeconds: 5 };

test.each([0, 0.5, 1 - 2 ** -53])('every grant without an id gets its own, from %d', (random) => {
  const ids = new LeaseIds(random);
  const envelope = { op: 'envelope', commands: [null, grant, { ...grant, id: 0n }] };
  const [, ...inEnvelope] = ids.fill(sign(envelope, TRUSTED)).request.commands;
  const all = [
    ids.fill({ ...grant, id: 0 }),
    ids.fill(sign(grant, TRUSTED)).request,
    ...inEnvelope,
  ];
  expect(new Set(all.map(({ id }) => id)).size).toBe(4);
  for (const { id } of all) expect(Number.isSafeInteger(id) && id >= 2 ** 52 + 2 ** 48).toBe(true);
});

test('any other request is left as it is, so that a bad one is still refused', () => {
  const others = [null, 'text', { ...grant, id: 7 }, { ...grant, id: '' }, { op: 'envelope' }];
  for (const request of others) expect(new LeaseIds(0).fill(request)).toBe(request);
});
