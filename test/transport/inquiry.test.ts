import { expect, test } from 'vitest';
import { Admission } from '../../actors/membership/admission.ts';
import { askClientAddress } from '../../transport/inquiry.ts';
import { Links } from '../../transport/links.ts';
import { reservePorts } from '../cluster/harness.ts';
import { admissionOf, startPeer } from './peers.ts';

const at = (port) => ({ host: '127.0.0.1', port });

test('each address of a peer port says where clients go, and takes the asker for no peer', async (context) => {
  const parts = admissionOf(0);
  const admission = new Admission({ ...parts, roster: {}, clientAddress: 'a:2379' });
  const port = await reservePorts();
  const address = `127.0.0.1:${port},127.0.0.1:${port + 1}`;
  const links = await Links.listen({ ...parts, admission, address, deliver: () => {} });
  context.onTestFinished(() => links.close());
  for (const each of [port, port + 1]) expect(await askClientAddress(at(each))).toBe('a:2379');
  expect([parts.warnings(), admission.roster]).toEqual([[], {}]);
  await expect(askClientAddress(at(port + 2))).rejects.toThrow('ECONNREFUSED');
});

test('a peer that does not say leaves --join as the remedy', async (context) => {
  const { links } = await startPeer(context, 0);
  await expect(askClientAddress(at(links.port))).rejects.toThrow('use --join');
});
