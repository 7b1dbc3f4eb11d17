// Reads a file of any size through one buffer of a fixed size.
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { setImmediate as letOthersRun } from 'node:timers/promises';

const WINDOW_BYTES = 256 * 1024;

/** Longer than anything that is searched for, so that a match across two windows is whole in the second. */
const OVERLAP_BYTES = 64;

export class FileWindow {
  readonly size: number;
  private readonly buffer = Buffer.allocUnsafe(WINDOW_BYTES);
  private start = 0;
  private end = 0;
  private hasMoved = false;

  private constructor(private readonly descriptor: number) {
    this.size = fstatSync(descriptor).size;
  }

  static async over<T>(path: string, read: (file: FileWindow) => Promise<T> | T): Promise<T> {
    const descriptor = openSync(path, 'r');
    try {
      return await read(new FileWindow(descriptor));
    } finally {
      closeSync(descriptor);
    }
  }

  byteAt(offset: number): number | undefined {
    if (offset < this.start || offset >= this.end) this.moveTo(offset);
    return offset < this.end ? this.buffer[offset - this.start] : undefined;
  }

  /** As much of the range as the file has and a window holds. It is valid until the next read. */
  bytes(from: number, to: number): Buffer {
    const wanted = Math.min(to, this.size, from + WINDOW_BYTES);
    if (from < this.start || wanted > this.end) this.moveTo(from);
    return this.buffer.subarray(from - this.start, Math.max(from, Math.min(wanted, this.end)) - this.start);
  }

  text(from: number, length: number): string {
    return this.bytes(from, from + length).toString('latin1');
  }

  includes(needle: Buffer, from: number, to: number): boolean {
    for (let offset = from; offset < to; offset += WINDOW_BYTES - OVERLAP_BYTES) {
      if (this.bytes(offset, to).includes(needle)) return true;
    }
    return false;
  }

  /** Where the first match in the range ends. */
  async search(pattern: RegExp, from: number, to = this.size): Promise<number | undefined> {
    for (let offset = from; offset < to; offset += WINDOW_BYTES - OVERLAP_BYTES) {
      const match = pattern.exec(this.text(offset, to - offset));
      if (match) return offset + match.index + match[0].length;
      await this.pause();
    }
    return undefined;
  }

  /** Reads are synchronous, for speed. A loop awaits this, so that the broker keeps answering during a long scan. */
  pause(): Promise<void> | undefined {
    if (!this.hasMoved) return undefined;
    this.hasMoved = false;
    return letOthersRun();
  }

  private moveTo(offset: number): void {
    this.start = offset;
    this.end = offset + readSync(this.descriptor, this.buffer, 0, WINDOW_BYTES, offset);
    this.hasMoved = true;
  }
}
