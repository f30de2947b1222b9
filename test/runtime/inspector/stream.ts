import { once } from 'node:events';
import { get } from 'node:http';
import { createInterface } from 'node:readline';
import { onTestFinished } from 'vitest';
import type { Hello, Step } from '../../../runtime/inspector/view/wire.ts';

/** Reads an inspector's stream as a page would. `steps` grows until it is closed. */
export async function watch(url: string, token?: string) {
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  const request = get(`${url}api/steps`, { headers, agent: false });
  const close = () => void request.destroy();
  onTestFinished(close);
  const [response] = await once(request, 'response');
  const lines = createInterface(response).on('error', () => {});
  const steps: Step[] = [];
  lines.on('line', (line) => steps.push(...(JSON.parse(line).steps ?? [])));
  const [first] = await once(lines, 'line');
  return { hello: JSON.parse(first) as Hello, steps, close };
}
