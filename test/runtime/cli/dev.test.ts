import { expect, test } from 'vitest';
import { explainStart } from '../../../runtime/cli/commands/dev.ts';
import { LocalCluster } from '../../../runtime/dev/local-cluster.ts';
import { cannotListen } from '../../../runtime/node/network.ts';
import { writeModule } from '../../cluster/nodes.ts';

test('a local peer gets its login in variables, where other users cannot read it', async () => {
  const main = writeModule(`const { QUORATE_USER, QUORATE_PASSWORD } = process.env;
    const flags = process.argv.join(' ');
    console.error(JSON.stringify({ level: 'info', msg: flags, QUORATE_USER, QUORATE_PASSWORD }));`);
  const settings = { user: 'root:hunter1', password: 'hunter2' };
  const cluster = new LocalCluster({ size: 1, basePort: 1, dataDir: 'unused', main, settings });
  const entries = [];
  cluster.on('log', (_, entry) => entries.push(entry));
  await expect(cluster.start()).rejects.toThrow('exited with code 0');
  expect(entries).toMatchObject([{ QUORATE_USER: 'root:hunter1', QUORATE_PASSWORD: 'hunter2' }]);
  expect(entries[0].msg).toContain('--id=0');
  expect(entries[0].msg).not.toContain('hunter');
});

test("dev's remedy for a taken peer port is a flag that it has", () => {
  const taken = cannotListen('127.0.0.1:2378', Object.assign(new Error(), { code: 'EADDRINUSE' }));
  expect(explainStart(taken, 'data').match(/--[\w-]+/g)).toEqual(['--base-port']);
});
