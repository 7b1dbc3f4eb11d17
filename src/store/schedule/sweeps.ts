// Finds what is due and has no worker: a lost wake-up, a dead worker's subscription, a retry whose time is near.
import { z } from 'zod';
import type { Connection } from '../../redis/connection.js';
import { named } from '../../redis/reply.js';
import { script } from '../../redis/script.js';
import { HORIZON_MS, type Wakeup } from './wakeups.js';

const FIND_DUE = script(import.meta.url, 'find-due.lua');
const NOTE = script(import.meta.url, 'note-sweep.lua');
const READ = script(import.meta.url, 'read-sweep.lua');

export const SWEEP_MS = HORIZON_MS / 2;
const SWEEP_LIMIT = 2000;

const dueReply = z.array(named({ id: z.string(), due: z.number(), inMs: z.number() }));
const readReply = named({ ageMs: z.number().optional() });

export class Sweeps {
  constructor(private readonly connection: Connection) {}

  async findDue(tenant: string): Promise<Wakeup[]> {
    const reply = await this.connection.run(FIND_DUE, tenant, { horizonMs: HORIZON_MS, limit: SWEEP_LIMIT });
    return dueReply.parse(reply).map((found) => ({ tenant, ...found }));
  }

  async noteFinished(): Promise<void> {
    await this.connection.run(NOTE, '', {});
  }

  /** Since any worker last finished one. In a store that was never swept, since this process began. */
  async msSinceLast(): Promise<number> {
    return readReply.parse(await this.connection.run(READ, '', {})).ageMs ?? performance.now();
  }
}
