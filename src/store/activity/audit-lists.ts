// Stores the audit trail and recent attempts in lists that cannot grow without bound.
import type { Connection } from '../redis/connection.js';
import { tenantKey } from '../keys.js';
import { script } from '../redis/script.js';

const APPEND = script(import.meta.url, 'append.lua');

/** Deliveries have a list of their own, or they would push the people's actions out within minutes. */
export const AUDIT_KINDS = ['actions', 'deliveries'] as const;
export type AuditKind = (typeof AUDIT_KINDS)[number];

const AUDIT_LIMITS: Record<AuditKind, number> = { actions: 100_000, deliveries: 10_000 };
const RECENT_ATTEMPTS = 20;

/** One tenant's new entries, oldest first. */
export interface AuditBatch extends Record<AuditKind, string[]> {
  attempts: Map<string, string[]>;
}

/** Bounded lists of what happened, by id only: the audit trail, and each subscription's recent attempts. */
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
    offset: number,
    count: number,
  ): Promise<{ total: number; entries: string[] }> {
    const key = tenantKey(tenant, 'audit', kind);
    const [total, entries] = await this.connection.call((redis) =>
      Promise.all([redis.llen(key), redis.lrange(key, offset, offset + count - 1)]),
    );
    return { total, entries };
  }

  /** Newest first. */
  attempts(tenant: string, id: string): Promise<string[]> {
    return this.connection.call((redis) => redis.lrange(tenantKey(tenant, 'attempts', id), 0, -1));
  }
}
