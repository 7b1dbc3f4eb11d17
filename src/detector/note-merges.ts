// Notes each merge of patients on the subscriptions that it leaves behind.
import type { Merge } from '../store/subscriptions/subscription.js';
import type { Subscriptions } from '../store/subscriptions/subscriptions.js';
import type { Roster } from '../subscriptions/roster.js';

function replacedIn({ replaced: { ids, identifiers } }: Merge): string {
  return JSON.stringify([ids, identifiers]);
}

/** A replaced patient is noted once, however many merges name them. */
function notYetIn(known: Merge[], merges: Merge[]): Merge[] {
  const noted = new Set(known.map(replacedIn));
  return merges.filter((merge) => {
    const replaced = replacedIn(merge);
    const isNew = !noted.has(replaced);
    noted.add(replaced);
    return isNew;
  });
}

/**
 * Comes before the commit, so that no acknowledged merge goes unnoted. Noting changes the roster, so the commit is
 * refused and the same events are matched again; that round finds nothing left to note. Returns false if somebody
 * else changed one of the subscriptions in between, and the whole write must start over.
 */
export async function noteMerges(
  subscriptions: Subscriptions,
  tenant: string,
  roster: Roster,
  merges: Merge[],
): Promise<boolean> {
  const behind = roster.leftBehindBy(merges);
  const updates: Promise<boolean>[] = [];
  for await (const subscription of subscriptions.each(tenant, [...behind.keys()])) {
    const { definition, id } = subscription;
    const known = definition.merges ?? [];
    const fresh = notYetIn(known, behind.get(id) ?? []);
    if (fresh.length === 0) continue;
    updates.push(
      subscriptions.update(subscription, { patch: {}, definition: { ...definition, merges: [...known, ...fresh] } }),
    );
  }
  return (await Promise.all(updates)).every(Boolean);
}
