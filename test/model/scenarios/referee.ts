/** Watches what the charts send, and notes each breach of safety. */
import type { Message } from '../../../machines/paxos/messages.ts';
import { ballotText, nameOf, valueText } from './notation.ts';

export class Referee {
  readonly breaches = new Set<string>();
  readonly #size: number;
  /** By slot and ballot. */
  readonly #proposals = new Map<string, { value: string; voters: Set<number> }>();
  readonly #chosen = new Map<number, string>();
  readonly #promises = new Map<number, number>();
  readonly #slotsApplied = new Map<string, number>();

  constructor(size: number) {
    this.#size = size;
  }

  sent(peer: number, message: Message) {
    if (message.type === 'accept') this.#proposed(message);
    if (message.type === 'accepted') this.#voted(message);
    if (message.type === 'execute') this.#executed(peer, message.instance);
    if (message.type === 'apply' && message.value.kind === 'batch') this.#applied(message);
    if (message.type === 'raised') this.#promised(peer, message.ballot);
  }

  /** A promise that was never synced, and so never sent, is rightly forgotten. */
  restarted(peer: number) {
    this.#promises.delete(peer);
  }

  #proposed({ index, ballot, value }) {
    const place = `slot ${index} at ${ballotText(ballot)}`;
    const earlier = this.#proposals.get(place);
    if (!earlier) this.#proposals.set(place, { value: valueText(value), voters: new Set() });
    else if (earlier.value !== valueText(value)) {
      this.breaches.add(`both ${earlier.value} and ${valueText(value)} are proposed for ${place}`);
    }
  }

  #voted({ from, index, ballot }) {
    const { value, voters } = this.#proposals.get(`slot ${index} at ${ballotText(ballot)}`);
    if (2 * voters.add(from).size <= this.#size) return;
    const earlier = this.#chosen.get(index) ?? value;
    this.#chosen.set(index, earlier);
    if (earlier !== value) {
      this.breaches.add(`both ${earlier} and ${value} are chosen for slot ${index}`);
    }
  }

  #executed(peer: number, { index, value }) {
    const chosen = this.#chosen.get(index) ?? 'nothing';
    if (chosen === valueText(value)) return;
    const deed = `${nameOf(peer)} commits ${index}:${valueText(value)}`;
    this.breaches.add(`${deed}, where ${chosen} was chosen`);
  }

  #applied({ index, value }) {
    const name = valueText(value);
    const first = this.#slotsApplied.get(name) ?? index;
    this.#slotsApplied.set(name, first);
    if (first !== index) this.breaches.add(`${name} runs in slot ${first} and in slot ${index}`);
  }

  #promised(peer: number, ballot: number) {
    const earlier = this.#promises.get(peer) ?? ballot;
    this.#promises.set(peer, ballot);
    if (ballot >= earlier) return;
    const fall = `from ${ballotText(earlier)} to ${ballotText(ballot)}`;
    this.breaches.add(`${nameOf(peer)}'s promise falls ${fall}`);
  }
}
