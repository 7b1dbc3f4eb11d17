// Chooses one process for work that the others should leave alone, such as watching a server.
import { randomUUID } from 'node:crypto';
import { transientKey } from '../../redis/keys.js';
import type { Connection } from '../../redis/connection.js';
import { flag, named } from '../../redis/reply.js';
import { script } from '../../redis/script.js';

const TAKE = script(import.meta.url, 'take-lock.lua');

/** A dead process keeps a lock this long. */
const LOCK_MS = 6000;

const takeReply = named({ taken: flag });

/** It expires unless it is renewed. It is a fence too: a script that gets it as `taskLock` runs only while it is held (prelude.lua). */
export interface TaskLock {
  key: string;
  holder: string;
}

/** What one run of a background task works under. */
export interface TaskContext {
  stopping: AbortSignal;
  /** None for a task that every process runs. */
  taskLock: TaskLock | undefined;
}

export class TaskLocks {
  constructor(private readonly connection: Connection) {}

  /** By default each taking has a new holder, so nothing that was begun under an earlier one passes the fence. */
  async take(name: string, holder: string = randomUUID(), forMs = LOCK_MS): Promise<TaskLock | undefined> {
    const taskLock = { key: transientKey(name), holder };
    return (await this.ask(taskLock, false, forMs)) ? taskLock : undefined;
  }

  /** False if it has lapsed, since another process may have had it meanwhile. */
  renew(taskLock: TaskLock): Promise<boolean> {
    return this.ask(taskLock, true, LOCK_MS);
  }

  async release(taskLock: TaskLock): Promise<void> {
    await this.ask(taskLock, true, 0);
  }

  private async ask(taskLock: TaskLock, isRenewal: boolean, forMs: number): Promise<boolean> {
    return takeReply.parse(await this.connection.run(TAKE, '', { ...taskLock, isRenewal, forMs })).taken;
  }
}
