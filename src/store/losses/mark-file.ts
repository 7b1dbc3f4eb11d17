// Keeps a process's latest mark in the data folder, so that the next process can look for it in the store.
import { constants, mkdirSync, readFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { fileProblem } from '../../config/text-file.js';

/** What a store has confirmed. It stays true of that store, whichever process has noted it. */
const markSchema = z.object({
  process: z.string(),
  /** In microseconds since 1970, and higher for each mark of a process. */
  at: z.number(),
  /** The store's latest restore at that time, or 0. */
  restoredAt: z.number(),
});
export type Mark = z.output<typeof markSchema>;

/** Every record has this length and overwrites the last in one write, which also works on a full disk. */
const RECORD_BYTES = 128;
const PAUSE_MS = 20;

/** The file is not synced: one that is behind after a power cut may miss a loss, but never invents one. */
export class MarkFile {
  private readonly path: string;
  private unsaved: Mark | undefined;
  private saving: Promise<void> | undefined;
  private hasWarned = false;

  constructor(
    dataFolder: string,
    private readonly warn: (message: string) => void,
  ) {
    this.path = resolve(dataFolder, 'marks', 'latest');
  }

  /** Returns the last mark, unless there is none or it is unreadable. */
  open(): Mark | undefined {
    try {
      mkdirSync(dirname(this.path), { recursive: true, mode: 0o700 });
      return markSchema.parse(JSON.parse(readFileSync(this.path, 'utf8')));
    } catch {
      return undefined;
    }
  }

  save(mark: Mark): void {
    this.unsaved = mark;
    this.saving ??= this.saveAll();
  }

  async close(): Promise<void> {
    await this.saving;
  }

  private async saveAll(): Promise<void> {
    while (this.unsaved) {
      const record = JSON.stringify(this.unsaved).padEnd(RECORD_BYTES);
      this.unsaved = undefined;
      await writeFile(this.path, record, { flag: constants.O_WRONLY | constants.O_CREAT, mode: 0o600 }).catch(
        (error: unknown) => this.warnOnce(error),
      );
      await sleep(PAUSE_MS);
    }
    this.saving = undefined;
  }

  private warnOnce(error: unknown): void {
    if (this.hasWarned) return;
    this.hasWarned = true;
    this.warn(
      `Cannot write ${this.path} (${fileProblem(error)}), so the broker will not notice if Redis loses data while the broker is stopped; set BROKER_DATA_DIR to a folder that it can write to.`,
    );
  }
}
