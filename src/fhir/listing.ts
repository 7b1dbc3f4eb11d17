// Keeps a list in a message short.

/** As in "1, 2 and 5 more". `total` is for a caller that has only the first items. */
export function firstAndMore(items: readonly (string | number)[], limit: number, total = items.length): string {
  const named = items.slice(0, limit);
  return named.join(', ') + (total > named.length ? ` and ${total - named.length} more` : '');
}
