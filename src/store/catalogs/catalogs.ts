// Lets processes tell each other which topics they serve, so that one can notice that a restart has left it behind.
import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { transientKey } from '../../redis/keys.js';
import type { Connection } from '../../redis/connection.js';
import { named } from '../../redis/reply.js';
import { script } from '../../redis/script.js';

const ANNOUNCE = script(import.meta.url, 'announce.lua');
const READ = script(import.meta.url, 'read.lua');
const KEY = transientKey('catalogs');

export const ANNOUNCE_EVERY_MS = 2000;

/** An announcement outlasts its process by this much: enough for a restart, and little for a rollback to wait. */
const VALID_MS = 15_000;

const names = z.array(z.string());
/** The resource types that each topic triggers on and includes, and the filters that it offers. */
const topicOutlines = z.array(z.object({ url: z.string(), triggersOn: names, includes: names, filters: names }));
export type TopicOutline = z.output<typeof topicOutlines>[number];

const announceReply = named({ startedAt: z.number() });

export class Catalogs {
  private readonly process = randomUUID();
  private startedAt: number | undefined;

  constructor(private readonly connection: Connection) {}

  async announce(topics: TopicOutline[]): Promise<void> {
    const { process, startedAt } = this;
    const args = { key: KEY, process, startedAt, topics: JSON.stringify(topics), forMs: VALID_MS };
    this.startedAt = announceReply.parse(await this.connection.run(ANNOUNCE, '', args)).startedAt;
  }

  /** What the processes serve that run now and started after this one. */
  async ofNewerProcesses(): Promise<TopicOutline[]> {
    if (this.startedAt === undefined) return [];
    const texts = z.array(z.string()).parse(await this.connection.run(READ, '', { key: KEY, after: this.startedAt }));
    return texts.flatMap((text) => topicOutlines.parse(JSON.parse(text)));
  }
}
