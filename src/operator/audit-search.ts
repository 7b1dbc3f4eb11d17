// Finds entries in the audit trail, and gives each the name behind the id that it is about.
import { isWithin, type Span } from '../fhir/instant.js';
import type { AuditKind } from '../store/activity/audit-lists.js';
import type { Store } from '../store/store.js';
import { type AuditEntry, auditEntrySchema, type AuditPage } from './schemas.js';

/** All that is given must hold. */
export interface AuditFilter {
  actor?: string;
  action?: string;
  target?: string;
  subscription?: string;
  outcome?: 'success' | 'failure';
  span?: Span;
}

function targetOf(entry: AuditEntry): string {
  return 'target' in entry ? entry.target : `Subscription/${entry.subscription}`;
}

/** A target may go on after the id, with the events that it is about. */
function idIn(entry: AuditEntry, type: 'Subscription' | 'Token'): string | undefined {
  const target = targetOf(entry);
  return target.startsWith(`${type}/`) ? target.slice(type.length + 1).split(' ')[0] : undefined;
}

function isAnyOf(wanted: string | undefined, texts: (string | undefined)[]): boolean {
  return wanted === undefined || texts.some((text) => text?.toLowerCase() === wanted.toLowerCase());
}

function matches(entry: AuditEntry, { actor, action, target, subscription, outcome, span }: AuditFilter): boolean {
  const id = idIn(entry, 'Subscription');
  const fitsItsKind =
    'actor' in entry
      ? isAnyOf(actor, [entry.actor, entry.credential]) && isAnyOf(action, [entry.action])
      : isAnyOf(outcome, [entry.outcome]);
  return (
    fitsItsKind &&
    (span === undefined || isWithin(span, entry.at)) &&
    isAnyOf(subscription, id === undefined ? [] : [id, `Subscription/${id}`, entry.owner]) &&
    (target === undefined ||
      [targetOf(entry), entry.owner].some((text) => text?.toLowerCase().includes(target.toLowerCase())))
  );
}

/** Entries are written with the name. For those of release 0.1 it comes from a newer entry, or else from the store. */
class Owners {
  private readonly known = new Map<string, string | undefined>();

  constructor(
    private readonly store: Store,
    private readonly tenant: string,
  ) {}

  async name(text: string): Promise<AuditEntry> {
    const entry = auditEntrySchema.parse(JSON.parse(text));
    const id = idIn(entry, 'Subscription') ?? idIn(entry, 'Token');
    if (id === undefined) return entry;
    if (entry.owner !== undefined || !this.known.has(id))
      this.known.set(id, entry.owner ?? (await this.find(entry, id)));
    return { ...entry, owner: this.known.get(id) };
  }

  private async find(entry: AuditEntry, id: string): Promise<string | undefined> {
    if (idIn(entry, 'Token') === undefined) return this.store.subscriptions.ownerOf({ tenant: this.tenant, id });
    return (await this.store.tokens.find(id))?.name;
  }
}

/** One page, newest first. With a filter the whole trail is read, so that `total` counts all that match. */
export async function searchAudit(
  store: Store,
  tenant: string,
  kind: AuditKind,
  filter: AuditFilter,
  { offset, count }: { offset: number; count: number },
): Promise<AuditPage> {
  const owners = new Owners(store, tenant);
  const entries: AuditEntry[] = [];
  if (Object.values(filter).every((value) => value === undefined)) {
    const page = await store.auditLists.audit(tenant, kind, offset, count);
    for (const text of page.entries) entries.push(await owners.name(text));
    return { total: page.total, entries };
  }
  let total = 0;
  for await (const step of store.auditLists.wholeAudit(tenant, kind)) {
    for (const text of step) {
      const entry = await owners.name(text);
      if (!matches(entry, filter)) continue;
      if (total >= offset && entries.length < count) entries.push(entry);
      total += 1;
    }
  }
  return { total, entries };
}
