import ELK from 'elkjs';
import { expect, test } from 'vitest';
import { and, createMachine, not } from 'xstate';
import { type Box, draw } from '../../../runtime/inspector/view/drawing.ts';
import { layOut } from '../../../runtime/inspector/view/layout.ts';
import { outlineOf, pathsIn } from '../../../runtime/trace/chart-outline.ts';
import { CONFIGS } from './user-charts.ts';

const elk = new ELK();

const overlap = ([x, y, width, height]: Box, [left, top, across, down]: Box) =>
  x < left + across && left < x + width && y < top + down && top < y + height;
const touches = (box: Box, [x, y]: readonly number[]) => overlap(box, [x - 2, y - 2, 4, 4]);

test.each(Object.keys(CONFIGS))(
  'the chart %s is drawn whole, with nothing in the way',
  async (name) => {
    const outline = outlineOf(createMachine(CONFIGS[name]));
    const drawing = await layOut(outline, elk);
    const { states, arrows, transitions, width, height } = drawing;
    expect(new Set(states.map(({ path }) => path)).size).toBe(outline.states.length);
    const written = [...states, ...arrows].flatMap(({ lines }) =>
      lines.flatMap((it) => it.transitions),
    );
    expect(new Set(written)).toEqual(new Set(transitions.map(({ id }) => id)));
    const solid = [
      ...states.filter(({ shape }) => ['leaf', 'final', 'history'].includes(shape)),
      ...arrows.filter(({ lines }) => lines.length > 0),
    ];
    for (const a of solid) expect(solid.filter((b) => overlap(a.box, b.box))).toEqual([a]);
    for (const {
      points,
      transitions: [id],
    } of arrows) {
      const { source, targets } = transitions.find((each) => each.id === id);
      const holds = (end: string, point) =>
        states.some(
          (it) => it.path && `${end}.`.startsWith(`${it.path}.`) && touches(it.box, point),
        );
      expect([holds(source, points[0]), holds(targets[0], points.at(-1))], id).toEqual([
        true,
        true,
      ]);
    }
    expect(Math.max(width / 1.6, height)).toBeLessThan(1300);
    expect(JSON.stringify(draw(drawing).children.map((it) => it.children))).not.toContain('NaN');
  },
);

test('an outline names guards, actors and delays, and keeps keys with dots apart', () => {
  const guard = and(['isPaid', not({ type: 'isLate' })]);
  const { transitions } = outlineOf(
    createMachine({
      invoke: { src: 'work', onDone: { guard, actions: () => {} } },
      after: { 0.5: {} },
    }),
  );
  expect(transitions).toMatchObject([
    { event: 'done work', guard: 'isPaid and (not isLate)', actions: ['inline'] },
    { event: 'after 0.5' },
  ]);
  expect(pathsIn({ 'v1.2': {}, v1: '2' })).toEqual(['v1%2e2', 'v1', 'v1.2']);
});
