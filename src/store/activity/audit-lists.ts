// Stores the audit trail and recent attempts in lists that cannot grow without bound.
import { z } from 'zod';
import type { Connection } from '../../redis/connection.js';
import { tenantKey } from '../../redis/keys.js';
import { named } from '../../redis/reply.js';
import { script } from '../../redis/script.js';

const APPEND = script(import.meta.url, 'append.lua');
const READ = script(import.meta.url, 'read-audit.lua');

const READ_STEP = 1000;
const readReply = named({ total: z.number(), appended: z.number(), entries: z.array(z.string()) });

/** Deliveries have a list of their own, or they would push the people's actions out within minutes. */
export const AUDIT_KINDS = ['actions', 'deliveries'] as const;
export type AuditKind = (typeof AUDIT_KINDS)[number];

const AUDIT_LIMITS: Record<AuditKind, number> = { actions: 100_000, deliveries: 10_000 };
const RECENT_ATTEMPTS = 20;

/** One tenant's new entries, oldest first. */
export interface AuditBatch extends Record<AuditKind, string[]> {
  attempts: Map<string, string[]>;
}

/** Bounded lists of what happened, without content: the audit trail, and each subscription's recent attempts. */
export class AuditLists {
  constructor(private readonly connection: Connection) {}

  async append(tenant: string, batch: AuditBatch): Promise<void> {
    const lists = [
      ...AUDIT_KINDS.map((id) => ({ kind: 'audit', id, entries: batch[id], limit: AUDIT_LIMITS[id] })),
      ...[...batch.attempts].map(([id, entries]) => ({ kind: 'attempts', id, entries, limit: RECENT_ATTEMPTS })),
    ];
    const trimmed = lists.map((list) => ({ ...list, entries: list.entries.slice(-list.limit) }));
    await this.connection.run(APPEND, tenant, { lists: trimmed.filter(({ entries }) => entries.length > 0) });
  }

  /** Newest first. */
  async audit(
    tenant: string,
    kind: AuditKind,
    skip: number,
    limit: number,
  ): Promise<{ total: number; entries: string[] }> {
    return readReply.parse(await this.connection.run(READ, tenant, { kind, skip, limit }));
  }

  /** All that was kept at the start, newest first and in steps. None comes twice, whatever is added meanwhile. */
  async *wholeAudit(tenant: string, kind: AuditKind): AsyncGenerator<string[]> {
    let appended: number | undefined;
    for (let skip = 0; ; skip += READ_STEP) {
      const step = readReply.parse(await this.connection.run(READ, tenant, { kind, skip, limit: READ_STEP, appended }));
      appended ??= step.appended;
      yield step.entries;
      if (step.entries.length < READ_STEP) return;
    }
  }

  /** Newest first. */
  attempts(tenant: string, id: string): Promise<string[]> {
    return this.connection.call((redis) => redis.lrange(tenantKey(tenant, 'attempts', id), 0, -1));
  }
}
