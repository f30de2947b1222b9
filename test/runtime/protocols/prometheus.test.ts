import { expect, test } from 'vitest';
import { Histogram, renderFamilies } from '../../../runtime/protocols/prometheus.ts';

test('the name gives the type, and labels stay text', async () => {
  const samples = () => [[{ name: 'a"\\\nb', seat: 1 }, Infinity]];
  expect(await renderFamilies([{ name: 'x_total', help: 'Some.', samples }])).toBe(
    '# HELP x_total Some.\n# TYPE x_total counter\nx_total{name="a\\"\\\\\\nb",seat="1"} +Inf\n',
  );
  expect(await renderFamilies([{ name: 'x', help: 'Some.', samples: () => [[{}, 0.5]] }])).toMatch(
    /gauge\nx 0.5\n$/,
  );
});

test('a bucket counts every value up to and including its bound', async () => {
  const histogram = new Histogram([1, 2]);
  for (const value of [0, 1, 1.5, 7]) histogram.observe(value);
  const samples = () => histogram.samples({ a: 'b' });
  expect(
    (await renderFamilies([{ name: 'h', help: 'H.', type: 'histogram', samples }])).split('\n'),
  ).toEqual([
    '# HELP h H.',
    '# TYPE h histogram',
    'h_bucket{a="b",le="1"} 2',
    'h_bucket{a="b",le="2"} 3',
    'h_bucket{a="b",le="+Inf"} 4',
    'h_sum{a="b"} 9.5',
    'h_count{a="b"} 4',
    '',
  ]);
});
