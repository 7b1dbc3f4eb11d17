// Chooses one process for work that the others should leave alone, such as watching a server.
import { randomUUID } from 'node:crypto';
import { transientKey } from '../../redis/keys.js';
import type { Connection } from '../../redis/connection.js';
import { flag, named } from '../../redis/reply.js';
import { script } from '../../redis/script.js';

const TAKE = script(import.meta.url, 'take-duty.lua');

/** A dead process keeps a duty this long. */
const DUTY_MS = 6000;

const takeReply = named({ taken: flag });

/** A lock that expires. It is a fence too: a script that gets it as `duty` runs only while it is held (prelude.lua). */
export interface Duty {
  key: string;
  holder: string;
}

/** What one run of a background task works under. */
export interface Shift {
  stopping: AbortSignal;
  /** None for a task that every process runs. */
  duty: Duty | undefined;
}

export class Duties {
  constructor(private readonly connection: Connection) {}

  /** By default each taking has a new holder, so nothing that was begun under an earlier one passes the fence. */
  async take(name: string, holder: string = randomUUID(), forMs = DUTY_MS): Promise<Duty | undefined> {
    const duty = { key: transientKey(name), holder };
    return (await this.ask(duty, false, forMs)) ? duty : undefined;
  }

  /** False if it has lapsed, since another process may have had it meanwhile. */
  renew(duty: Duty): Promise<boolean> {
    return this.ask(duty, true, DUTY_MS);
  }

  async release({ key, holder }: Duty): Promise<void> {
    await this.connection.call(async (redis) => (await redis.get(key)) === holder && redis.del(key));
  }

  private async ask(duty: Duty, isRenewal: boolean, forMs: number): Promise<boolean> {
    return takeReply.parse(await this.connection.run(TAKE, '', { ...duty, isRenewal, forMs })).taken;
  }
}
