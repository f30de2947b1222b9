/** A queue whose `shift` stays quick however long it grows. */
export class Fifo<Item> {
  #items: Item[] = [];
  #taken = 0;

  get first(): Item | undefined {
    return this.#items[this.#taken];
  }

  push(item: Item): void {
    this.#items.push(item);
  }

  shift(): Item | undefined {
    const item = this.first;
    if (item === undefined) return undefined;
    if (2 * ++this.#taken >= this.#items.length) this.keep(() => true);
    return item;
  }

  keep(isKept: (item: Item) => boolean): void {
    this.#items = this.#items.slice(this.#taken).filter(isKept);
    this.#taken = 0;
  }
}
