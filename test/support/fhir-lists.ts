// Answers the scripted server's histories and searches, in its dialect.
import { randomUUID } from 'node:crypto';

const KNOWN = /^(_count|_sort|_since|_lastUpdated|_tag|_skip|offset|page|ct)$/;

const refusal = (status, code) => [status, { resourceType: 'OperationOutcome', issue: [{ severity: 'error', code }] }];

function select(log, query, isHistory) {
  const bound = (prefix) =>
    Date.parse(
      query
        .getAll('_lastUpdated')
        .find((value) => value.startsWith(prefix))
        ?.slice(2),
    );
  const [since, until] = [Date.parse(query.get('_since')) || bound('ge') || 0, bound('lt') || Infinity];
  const current = new Map(log.map((each) => [each.id, each]));
  const hasTag = ({ meta }) => !query.has('_tag') || meta.tag?.some(({ code }) => code === query.get('_tag'));
  return log
    .filter(({ at }) => at >= since && at < until)
    .filter((each) => isHistory || (each.resource && current.get(each.id) === each && hasTag(each.resource)))
    .toReversed()
    .sort((a, b) => (query.get('_sort') === '_id' ? a.id.localeCompare(b.id) : b.at - a.at));
}

/** Returns a function from an asked URL to a status and a body. */
export function lister(server, log) {
  const tokens = new Map();
  return (asked) => {
    const { dialect, pageSize: size } = server;
    const base = server.linkBase ?? dialect.innerBase ?? server.url;
    const token = /[\da-f-]{36}/.exec(asked.href)?.[0];
    if (token && !tokens.has(token)) return refusal(410, 'not-found');
    const url = tokens.get(token)?.url ?? new URL(asked.href.replace(server.url, base));
    const query = url.searchParams;
    const isHistory = url.pathname.endsWith('_history');
    if (isHistory && (dialect.historyStatus || !dialect.history))
      return refusal(dialect.historyStatus ?? 404, 'not-supported');
    for (const name of [...query.keys()].filter((each) => !KNOWN.test(each))) {
      if (dialect.unknownParameter === 'refused') return refusal(400, 'not-supported');
      if (dialect.unknownParameter === 'dropped') query.delete(name);
    }

    const found = select(log, query, isHistory);
    if (found.length > dialect.maxResults) return refusal(413, 'too-costly');
    const paged = query.has('page') ? (query.get('page') - 1) * size : undefined;
    // An empty first page is what a server gives that filters by access after paging.
    const start = dialect.emptyFirstPage ? -size : 0;
    const offset = Number(tokens.get(token)?.offset ?? query.get('offset') ?? query.get('_skip') ?? paged ?? start);
    // As a database does that is asked for each page anew, and sorts by time alone.
    if (isHistory && dialect.shiftsTies && (offset / size) % 2 === 1) found.reverse().sort((a, b) => b.at - a.at);

    const entry = found.slice(Math.max(offset, 0), offset + size).map((each) =>
      each.resource
        ? {
            fullUrl: dialect.isTerse ? undefined : `${base}/RiskAssessment/${each.id}`,
            resource: each.resource,
            request: isHistory ? { method: 'PUT', url: `RiskAssessment/${each.id}` } : undefined,
          }
        : dialect.deletion(each, base),
    );
    server.entriesServed += entry.length;
    const link = dialect.isTerse ? [] : [{ relation: 'self', url: url.href }];
    if (offset + size < found.length) {
      const next = { base, url, isHistory, size, offset: offset + size, token: randomUUID() };
      tokens.set(next.token, next);
      link.push({ relation: 'next', url: dialect.next(next) });
    }
    return [
      200,
      {
        resourceType: 'Bundle',
        type: isHistory ? 'history' : 'searchset',
        total: dialect.isTerse ? undefined : found.length,
        link,
        entry,
      },
    ];
  };
}
