// Follows one list's pages, and refuses to go on when they are not what was asked for or lead nowhere.
import { createHash } from 'node:crypto';
import { type JsonObject, objectOf, objectsOf } from '../../fhir/json.js';
import type { UpstreamVersion, WatchMode } from '../../store/watch/watch.js';
import { UpstreamError } from '../upstream/upstream-error.js';
import type { Page, Upstream } from '../upstream/upstream.js';
import { keyOf, versionsIn } from './versions.js';

/** A page's worth of new changes pushes the same page down once. More often than this is no chance. */
const MAX_REPEATED_PAGES = 5;

/** A server that filters after paging gives empty pages, but not without end. */
const MAX_EMPTY_PAGES = 200;

export interface ListedPage extends Page {
  versions: UpstreamVersion[];
  /** Entries that name no resource, and so cannot be applied. */
  nameless: number;
  /** The server answered 200, but says within the page that it could not do what was asked. */
  hasFailed: boolean;
}

function isOfKind(bundle: JsonObject, type: string, mode: WatchMode): boolean {
  const entries = objectsOf(bundle.entry).filter(({ search }) => objectOf(search).mode !== 'include');
  const expected: unknown[] = [undefined, type, 'OperationOutcome'];
  if (entries.some(({ resource }) => !expected.includes(objectOf(resource).resourceType))) return false;
  if (bundle.type === undefined || bundle.type === (mode === 'history' ? 'history' : 'searchset')) return true;
  // Only a history's entries have a request, whatever its later pages call themselves.
  return mode === 'history' && entries.length > 0 && entries.every(({ request }) => request !== undefined);
}

/** A parameter that is not supported only makes a list longer, and the filter has checks of its own. */
function reportsFailure(bundle: JsonObject): boolean {
  return objectsOf(bundle.entry)
    .flatMap(({ resource }) => objectsOf(objectOf(resource).issue))
    .some(({ severity, code }) => (severity === 'error' || severity === 'fatal') && code !== 'not-supported');
}

export async function* listedPages(
  upstream: Upstream,
  link: string,
  type: string,
  mode: WatchMode,
): AsyncGenerator<ListedPage> {
  const digests = new Set<string>();
  let [repeated, empty] = [0, 0];
  for await (const page of upstream.pages(link)) {
    if (!isOfKind(page.resource, type, mode))
      throw new UpstreamError(`A page of the ${mode} of ${type} is of another kind. Does a proxy change paths?`, 200);
    const { versions, nameless } = versionsIn(page.resource, type);
    const digest = createHash('sha1').update(versions.map(keyOf).sort().join()).digest('base64');
    empty = versions.length === 0 ? empty + 1 : 0;
    if (versions.length > 0) repeated = digests.has(digest) ? repeated + 1 : 0;
    digests.add(digest);
    if (repeated > MAX_REPEATED_PAGES || empty > MAX_EMPTY_PAGES)
      throw new UpstreamError(`The pages of the ${mode} of ${type} go on without progress.`, 200);
    yield { ...page, versions, nameless, hasFailed: reportsFailure(page.resource) };
  }
}
