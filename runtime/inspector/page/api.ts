/** The page's requests. A token goes in a header, so no address or log ever holds it. */
import type { Answer, Question } from '../view/machine-wire.ts';
import type { Control } from '../view/wire.ts';

/** The server sends five frames a second, even empty ones. */
const MAX_SILENCE_MS = 4000;
const TOKEN = 'quorate-token';

export class Refusal extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export function setToken(token: string): void {
  sessionStorage.setItem(TOKEN, token.replace(/[^!-~]/g, ''));
}

/** A link may carry the token after `#token=`, which browsers do not send. */
export function takeTokenFromAddress(): void {
  const [, token] = /^#token=(.+)$/.exec(location.hash) ?? [];
  if (token === undefined) return;
  history.replaceState(null, '', location.pathname);
  setToken(new URLSearchParams(`token=${token.replaceAll('+', '%2B')}`).get('token') ?? '');
}

async function request(path: string, options: RequestInit): Promise<Response> {
  const token = sessionStorage.getItem(TOKEN);
  const headers = { ...options.headers, ...(token && { authorization: `Bearer ${token}` }) };
  const response = await fetch(`api/${path}`, { ...options, headers });
  if (!response.ok) throw new Refusal(response.status, await response.text());
  return response;
}

export async function send(control: Control): Promise<string> {
  return (await post('control', control)).text();
}

export async function ask(question: Question): Promise<Answer> {
  return (await post('machine', question, AbortSignal.timeout(MAX_SILENCE_MS))).json();
}

function post(path: string, body: unknown, signal?: AbortSignal): Promise<Response> {
  const headers = { 'content-type': 'application/json' };
  return request(path, { method: 'POST', headers, body: JSON.stringify(body), signal });
}

/** Each line of a stream, parsed. It throws if the server falls silent. */
export async function* linesOf(path: string): AsyncGenerator<unknown> {
  const hangUp = new AbortController();
  const patiently = <Result>(work: Promise<Result>): Promise<Result> => {
    const timer = setTimeout(() => hangUp.abort(), MAX_SILENCE_MS);
    return work.finally(() => clearTimeout(timer));
  };
  try {
    const { body } = await patiently(request(path, { signal: hangUp.signal }));
    const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
    let unfinished = '';
    while (reader) {
      const { value } = await patiently(reader.read());
      if (value === undefined) return;
      const [first = '', ...rest] = value.split('\n');
      const lines = [unfinished + first, ...rest];
      unfinished = lines.pop() ?? '';
      for (const line of lines) yield JSON.parse(line);
    }
  } finally {
    hangUp.abort();
  }
}
