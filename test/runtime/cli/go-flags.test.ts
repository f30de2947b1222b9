import { Command } from 'commander';
import { expect, test } from 'vitest';
import { addServe } from '../../../runtime/cli/commands/serve.ts';
import { withGoFlags } from '../../../runtime/cli/go-flags.ts';

test.each([
  ['serve -name a -data-dir=-name -max-wals 5', 'serve --name a --data-dir=-name --max-wals 5'],
  ['serve -client-cert-auth -name a', 'serve --client-cert-auth --name a'],
  ['serve -password -name -name a', 'serve --password -name --name a'],
  ['serve --quota-backend-bytes -1 -h -nmae', 'serve --quota-backend-bytes -1 -h -nmae'],
  ['put serve -name', 'put serve -name'],
])('%s is read as %s', (given, meant) => {
  const program = new Command();
  addServe(program);
  expect(withGoFlags(program, given.split(' ')).join(' ')).toBe(meant);
});
