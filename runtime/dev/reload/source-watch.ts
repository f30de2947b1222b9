/**
 * Notices a change to some modules or to the local files that they import. It polls, because editors
 * replace a file as often as they write it, and containers and network disks give no events.
 */
import { statSync } from 'node:fs';
import { readCode } from '../../node/code-digest.ts';

export class SourceWatch {
  #entries: readonly string[];
  #files: readonly string[] = [];
  /** The files' sizes and times when they were last taken, and when they were last looked at. */
  #taken = '';
  #seen = '';

  constructor(entry: string) {
    this.#entries = [entry];
  }

  /** From now on, the files as they are count as unchanged. */
  take(): void {
    this.#find();
    this.#taken = this.#stamp();
    this.#seen = this.#taken;
  }

  /** Any that are new count as unchanged, if the others are. */
  widen(entries: readonly string[]): void {
    const isUnchanged = this.#stamp() === this.#taken;
    this.#entries = entries;
    if (isUnchanged) this.take();
  }

  /**
   * True once a change has stood for two looks, since one save may be several writes. With
   * `isThorough` it also notices that an imported file which was missing has been made.
   */
  hasChanged(isThorough: boolean): boolean {
    if (isThorough) this.#find();
    const [before, now] = [this.#seen, this.#stamp()];
    this.#seen = now;
    return now === before && now !== this.#taken;
  }

  #find(): void {
    this.#files = this.#entries.flatMap((entry) => {
      try {
        return [entry, ...readCode(entry).files];
      } catch {
        return [entry];
      }
    });
  }

  #stamp(): string {
    const stampOf = (file: string): string => {
      try {
        const { ino, size, mtimeMs } = statSync(file);
        return `${file} ${ino} ${size} ${mtimeMs}`;
      } catch {
        return file;
      }
    };
    return this.#files.map(stampOf).join('\n');
  }
}
