/** `npm run diagrams` runs this file and rewrites what it compares. */

import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { CHART_NAMES } from '../../../machines/paxos/roles.ts';
import {
  type Box,
  type Drawing,
  draw,
  METRICS,
  type Shape,
} from '../../../runtime/inspector/view/drawing.ts';
import { layOutOwn } from './arrangement.ts';
import { MEANINGS } from './meanings.ts';

const STALE = 'The charts have changed. Run: npm run diagrams';

const drawings: Record<string, Drawing> = {};
for (const role of CHART_NAMES) drawings[role] = await layOutOwn(role);

function styleSheet(name: string) {
  const file = new URL(`../../../runtime/inspector/static/${name}.css`, import.meta.url);
  return readFileSync(file, 'utf8')
    .replace(/\/\*.*?\*\//g, '')
    .replace(/\s+/g, ' ');
}

function toXml(node: Shape | string): string {
  if (typeof node === 'string') return node.replace(/[<&"]/g, (c) => `&#${c.charCodeAt(0)};`);
  const { tag, attributes, children } = node;
  const pairs = Object.entries(attributes).map(
    ([name, value]) => ` ${name}="${toXml(`${value}`)}"`,
  );
  return `${tag === 'g' ? '\n' : ''}<${tag}${pairs.join('')}>${children.map(toXml).join('')}</${tag}>`;
}

function toFile(drawing: Drawing) {
  const { attributes, children } = draw(drawing);
  const { width, height } = drawing;
  const svg = {
    tag: 'svg',
    attributes: { xmlns: 'http://www.w3.org/2000/svg', width, height, ...attributes },
    children: [
      { tag: 'style', attributes: {}, children: [styleSheet('theme') + styleSheet('drawing')] },
      ...children,
    ],
  };
  return `${toXml(svg)}\n`;
}

function overlap([x, y, width, height]: Box, [left, top, across, down]: Box) {
  return x < left + across && left < x + width && y < top + down && top < y + height;
}

test("the page's drawings are those of the charts", async () => {
  const lines = Object.entries(drawings).map(([role, it]) => `"${role}": ${JSON.stringify(it)}`);
  await expect(`{\n${lines.join(',\n')}\n}\n`, STALE).toMatchFileSnapshot(
    '../../../runtime/inspector/static/drawings.json',
  );
});

test('the style sheet has the sizes of text that the layout assumes', () => {
  expect(styleSheet('drawing').match(/\d+(?=px)/g)).toEqual([`${METRICS.text}`, `${METRICS.name}`]);
});

describe.each(CHART_NAMES)('%s', (role) => {
  const drawing = drawings[role];

  test("the docs' diagram is that of the chart", async () => {
    const name = role.replace(/[A-Z]/, (capital) => `-${capital.toLowerCase()}`);
    await expect(toFile(drawing), STALE).toMatchFileSnapshot(`../../../docs/images/${name}.svg`);
  });

  test('meanings.ts explains exactly its states', () => {
    expect(Object.keys(MEANINGS[role])).toEqual(drawing.states.map(({ path }) => path));
  });

  test('every transition is drawn, and no label lies on another or on a state', () => {
    const { states, arrows, transitions } = drawing;
    const drawn = [...states, ...arrows].flatMap(({ lines }) =>
      lines.flatMap((l) => l.transitions),
    );
    expect(new Set(drawn)).toEqual(new Set(transitions.map(({ id }) => id)));
    const solid = [
      ...states.filter(({ shape }) => shape === 'leaf'),
      ...arrows.filter(({ lines }) => lines.length > 0),
    ];
    for (const a of solid) expect(solid.filter((b) => overlap(a.box, b.box))).toEqual([a]);
  });
});
