/** Questions about the user's machine that are on their way to another thread or process. */
import type { Answer, Question } from '../view/machine-wire.ts';

export interface Asked {
  readonly id: number;
  readonly question: Question;
}

export interface Answered {
  readonly id: number;
  readonly answer: Answer | undefined;
}

/** Gives nothing if the peer does not answer in time. */
export type Ask = (question: Question) => Promise<Answer | undefined>;

const MAX_WAITING = 32;
const TIMEOUT_MS = 1500;

export class Questions {
  readonly #send: (asked: Asked) => void;
  readonly #waiting = new Map<number, (answer: Answer | undefined) => void>();
  #lastId = 0;

  constructor(send: (asked: Asked) => void) {
    this.#send = send;
  }

  readonly ask: Ask = async (question) => {
    if (this.#waiting.size >= MAX_WAITING) return undefined;
    const id = ++this.#lastId;
    const timer = setTimeout(() => this.receive({ id, answer: undefined }), TIMEOUT_MS).unref();
    const answered = new Promise<Answer | undefined>((resolve) => this.#waiting.set(id, resolve));
    this.#send({ id, question });
    return answered.finally(() => clearTimeout(timer));
  };

  receive({ id, answer }: Answered): void {
    this.#waiting.get(id)?.(answer);
    this.#waiting.delete(id);
  }
}

/** The BroadcastChannel for them, beside the one for steps. Only the executor's thread opens it. */
export function questionsChannel(channel: string): string {
  return `${channel} questions`;
}
