// Says which socket of which process each websocket subscription is bound to. docs/scheduling.md has the rules.
import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import type { Connection } from '../../redis/connection.js';
import { flag, named } from '../../redis/reply.js';
import { script } from '../../redis/script.js';
import { type Ending, ENDINGS } from './endings.js';
import type { Grant } from './grants.js';

const ANNOUNCE = script(import.meta.url, 'announce.lua');
const BIND = script(import.meta.url, 'bind.lua');
const RELEASE = script(import.meta.url, 'release.lua');
const FIND_ENDED = script(import.meta.url, 'find-ended.lua');

/** A host's bindings lapse when it has not announced itself for this long. */
export const PRESENCE_MS = 10_000;

const bindReply = named({ revoked: flag, bound: z.array(z.string()).default([]) });
const endedReply = z.array(named({ id: z.string(), ending: z.enum(ENDINGS) }));

export class Bindings {
  /** Names this process for as long as it runs. */
  readonly host = randomUUID();
  private sockets = 0;

  constructor(private readonly connection: Connection) {}

  nameSocket(): string {
    return `${this.host}/${(this.sockets += 1)}`;
  }

  isHere(socket: string): boolean {
    return socket.startsWith(this.host);
  }

  async announce(): Promise<void> {
    await this.connection.run(ANNOUNCE, '', { host: this.host, forMs: PRESENCE_MS });
  }

  /** `bound` leaves out what has been deleted or changed to rest-hook since the grant. The caller must start their turns. */
  async bind(socket: string, { tenant, ids, credential, isStored }: Grant): Promise<z.output<typeof bindReply>> {
    const args = { socket, ids, credential, isStored, presenceMs: PRESENCE_MS };
    return bindReply.parse(await this.connection.runDurably(BIND, tenant, args));
  }

  async release(socket: string, tenant: string, ids: string[], ending: Ending): Promise<void> {
    await this.connection.run(RELEASE, tenant, { socket, ids, ending });
  }

  /** Those of the ids that are no longer bound to the socket. */
  async findEnded(socket: string, tenant: string, ids: string[]): Promise<z.output<typeof endedReply>> {
    return endedReply.parse(await this.connection.run(FIND_ENDED, tenant, { socket, ids }));
  }
}
