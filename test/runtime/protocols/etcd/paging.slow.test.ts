import { expect, test } from 'vitest';
import { startPeer } from '../../client/harness.ts';
import { post } from './client.ts';

test('a list in pages keeps its revision while another key fills 60 MB of history', async () => {
  const peer = await startPeer();
  peer.kv.store.upgrade(2);
  const put = (key, bytes) => peer.kv.apply({ op: 'put', key, value: new Uint8Array(bytes) });
  for (let n = 1000; n < 3000; n++) put(`p/${n}`, 5000);
  const request = { key: btoa('p/'), range_end: btoa('p0'), limit: 500, revision: 2001 };
  const pages = [];
  for (let more = true; more; ) {
    for (let n = 0; n < 150; n++) put('hot', 100_000);
    const page = await (await post(peer.endpoint, 'kv/range', request)).json();
    pages.push(`${page.kvs.length} of ${page.count}`);
    request.key = btoa(`${atob(page.kvs.at(-1).key)}\0`);
    more = page.more;
  }
  expect(pages).toEqual(['500 of 2000', '500 of 1500', '500 of 1000', '500 of 500']);
});
