/** Builds elements. A string only ever becomes a text node or an attribute, never markup. */
import type { Shape } from '../view/drawing.ts';

type Attributes = Shape['attributes'];
type Child = Node | string;

export function byId<Found extends Element = HTMLElement>(id: string): Found {
  const found = document.querySelector<Found>(`#${id}`);
  if (!found) throw new Error(`the page has no #${id}`);
  return found;
}

export const inputById = byId<HTMLInputElement>;

export function html(tag: string, attributes: Attributes = {}, ...children: Child[]): HTMLElement {
  return fill(document.createElement(tag), attributes, children);
}

export function note(text: string): HTMLElement {
  return html('p', { class: 'quiet' }, text);
}

export function svg(tag: string, attributes: Attributes = {}, ...children: Child[]): SVGElement {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

export function build({ tag, attributes, children }: Shape): SVGElement {
  return svg(tag, attributes, ...children.map((it) => (typeof it === 'string' ? it : build(it))));
}

function fill<Made extends Element>(
  element: Made,
  attributes: Attributes,
  children: Child[],
): Made {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, `${value}`);
  element.append(...children);
  return element;
}

/**
 * Gives `parent` these children by changing the ones it has. So focus, tooltips and a click under
 * way all survive a frame, and the browser repaints only what differs.
 */
export function show(parent: Node, ...children: Child[]): void {
  children.forEach((child, place) => {
    const wanted = typeof child === 'string' ? document.createTextNode(child) : child;
    const present = parent.childNodes[place];
    if (!present) parent.appendChild(wanted);
    else if (present.nodeName !== wanted.nodeName) present.replaceWith(wanted);
    else if (!present.isEqualNode(wanted)) imitate(present, wanted);
  });
  while (parent.childNodes.length > children.length) parent.lastChild?.remove();
}

function imitate(present: Node, wanted: Node): void {
  if (!(present instanceof Element && wanted instanceof Element)) {
    present.nodeValue = wanted.nodeValue;
    return;
  }
  for (const name of present.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) present.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (present.getAttribute(name) !== value) present.setAttribute(name, value);
  }
  show(present, ...wanted.childNodes);
}

/** Calls `act` with the attribute of whichever descendant that has it is clicked or entered. */
export function onActivate(parent: Element, attribute: string, act: (value: string) => void): void {
  const activate = (event: Event): void => {
    const value = (event.target as Element).closest(`[${attribute}]`)?.getAttribute(attribute);
    if (typeof value !== 'string') return;
    event.preventDefault();
    act(value);
  };
  parent.addEventListener('click', activate);
  parent.addEventListener('keydown', (event) => {
    if (['Enter', ' '].includes((event as KeyboardEvent).key)) activate(event);
  });
}
