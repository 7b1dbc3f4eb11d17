// Finds the credentials that will stop alerts when they run out, while there is still time to replace them.
import { groupedBy } from '../fhir/grouping.js';
import type { Store } from '../store/store.js';
import type { TokenRecord } from '../store/tokens/tokens.js';

const NOTICE_MS = 14 * 86_400_000;

export interface Expiry {
  role: TokenRecord['role'];
  name: string;
  at: number;
}

/** For each name and role, when its last token ends. One that has ended stays listed until it is replaced or revoked. */
function expiriesOf(tokens: TokenRecord[]): Expiry[] {
  const latest = new Map<string, Expiry>();
  for (const { role, name, expiresAt = Infinity } of tokens) {
    const client = `${role} ${name}`;
    latest.set(client, { role, name, at: Math.max(expiresAt, latest.get(client)?.at ?? 0) });
  }
  return [...latest.values()].filter(({ at }) => at !== Infinity).sort((a, b) => a.at - b.at);
}

/** Gives any tenant's. The tokens of all tenants lie together, so they are read once for all. */
export async function tokenExpiries({ tokens }: Store): Promise<(tenant: string) => Expiry[]> {
  const byTenant = groupedBy(await tokens.list(), ({ tenant }) => tenant);
  return (tenant) => expiriesOf(byTenant.get(tenant) ?? []);
}

function warning(what: string, at: number | undefined, remedy: string): string[] {
  if (at === undefined || at - Date.now() > NOTICE_MS) return [];
  return [`${what} ${at > Date.now() ? 'expires' : 'expired'} at ${new Date(at).toISOString()}; ${remedy}.`];
}

export function tokenWarnings(expiries: Expiry[]): string[] {
  return expiries.flatMap(({ role, name, at }) =>
    warning(`The ${role} token of ${name}`, at, 'create another with the same name, or revoke it if it is not needed'),
  );
}

export function certificateWarnings(endsAt: number | undefined): string[] {
  return warning("The broker's client certificate", endsAt, 'replace it, and restart every process');
}
