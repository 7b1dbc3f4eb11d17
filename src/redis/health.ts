// Asks whether this Redis takes writes, and has room for more.
import { MIB } from '../fhir/limits.js';
import type { Connection } from './connection.js';
import { transientKey } from './keys.js';
import { type Info, parseInfo } from './info.js';
import { StoreUnavailable } from './unavailable.js';

/** New writes stop here, so that delivery and clean-up, which free memory, still have room. */
const HIGH_WATER = 0.85;

/** How long "there is plenty of room" is believed, which saves a write a round trip. Nearer the mark, every write looks. */
const PLENTY_TRUST_MS = 250;
const PLENTY = 256 * MIB;

export interface Memory {
  used: number;
  /** 0 for none. */
  limit: number;
}

/** The state of the Redis itself. It asks INFO only, since managed ones forbid CONFIG. */
export class RedisHealth {
  private plentyUntil = 0;

  constructor(private readonly connection: Connection) {}

  async memory(): Promise<Memory> {
    const info = await this.info('memory');
    return { used: Number(info.get('used_memory')), limit: Number(info.get('maxmemory') ?? 0) };
  }

  async requireRoom(): Promise<void> {
    if (performance.now() < this.plentyUntil) return;
    const { used, limit } = await this.memory();
    const room = limit === 0 ? Infinity : limit * HIGH_WATER - used;
    if (room > PLENTY) this.plentyUntil = performance.now() + PLENTY_TRUST_MS;
    if (room < 0) throw new StoreUnavailable(`Redis has used over ${HIGH_WATER * 100} % of its maxmemory`);
  }

  /** Returns only if a write would be acknowledged now. */
  async requireReady(): Promise<void> {
    await this.requireRoom();
    await this.connection.durably((redis) => redis.set(transientKey('ready'), '', 'PX', 1000));
  }

  private async info(section: string): Promise<Info> {
    return parseInfo(await this.connection.call((redis) => redis.info(section)));
  }
}
