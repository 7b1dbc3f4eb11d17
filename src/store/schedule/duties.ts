// Chooses one process for work that the others should leave alone, such as watching a server.
import { transientKey } from '../keys.js';
import type { Connection } from '../redis/connection.js';
import { flag, named } from '../redis/reply.js';
import { script } from '../redis/script.js';

const TAKE = script(import.meta.url, 'take-duty.lua');

const takeReply = named({ taken: flag });

/** Unlike a lease, a duty fences nothing: two holders for a moment must do no harm. */
export class Duties {
  constructor(private readonly connection: Connection) {}

  /** Takes or keeps a duty for a while, and says whether this holder has it. */
  async take(duty: string, holder: string, forMs: number): Promise<boolean> {
    return takeReply.parse(await this.connection.run(TAKE, '', { key: transientKey(duty), holder, forMs })).taken;
  }

  async release(duty: string, holder: string): Promise<void> {
    const key = transientKey(duty);
    await this.connection.call(async (redis) => (await redis.get(key)) === holder && redis.del(key));
  }
}
