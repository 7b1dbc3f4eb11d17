// The bindings of one socket as its process remembers them, each until its token ends.
import { type Grant, GRANT_MS } from '../../../store/bindings/grants.js';
import type { SubscriptionKey } from '../../../store/subscriptions/subscription.js';

export interface Holding extends SubscriptionKey {
  grant: Grant;
  /** On the process's own timer, so that setting the clock back prolongs nothing. */
  endsAt: number;
}

function nameOf({ tenant, id }: SubscriptionKey): string {
  return `${tenant}/${id}`;
}

function msLeft({ grant, endsAt }: Holding): number {
  return Math.min(grant.expiresAt - Date.now(), endsAt - performance.now());
}

export function idsByTenant(keys: SubscriptionKey[]): [tenant: string, ids: string[]][] {
  const tenants = new Set(keys.map(({ tenant }) => tenant));
  return [...tenants].map((tenant) => [tenant, keys.filter((key) => key.tenant === tenant).map(({ id }) => id)]);
}

export class Holdings {
  private readonly byName = new Map<string, Holding>();
  private timer: NodeJS.Timeout | undefined;

  /** `onExpiry` is to remove the expired ones. */
  constructor(private readonly onExpiry: () => void) {}

  get all(): Holding[] {
    return [...this.byName.values()];
  }

  get expired(): Holding[] {
    return this.all.filter((holding) => msLeft(holding) <= 0);
  }

  isValid(key: SubscriptionKey): boolean {
    const holding = this.byName.get(nameOf(key));
    return holding !== undefined && msLeft(holding) > 0;
  }

  add(grant: Grant, ids: string[]): Holding[] {
    const endsAt = performance.now() + Math.min(grant.expiresAt - Date.now(), GRANT_MS);
    const added = ids.map((id) => ({ tenant: grant.tenant, id, grant, endsAt }));
    for (const holding of added) this.byName.set(nameOf(holding), holding);
    this.setTimer();
    return added;
  }

  remove(keys: SubscriptionKey[]): void {
    for (const key of keys) this.byName.delete(nameOf(key));
    this.setTimer();
  }

  private setTimer(): void {
    clearTimeout(this.timer);
    const soonest = this.all.reduce((ms, holding) => Math.min(ms, msLeft(holding)), Infinity);
    if (soonest !== Infinity) this.timer = setTimeout(this.onExpiry, Math.max(0, soonest));
  }
}
