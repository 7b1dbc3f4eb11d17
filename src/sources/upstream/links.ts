// Translates a server's paging links, which often name its inner host and path, to the base that we were given.
import { type JsonObject, objectOf, objectsOf, textOf } from '../../fhir/json.js';
import { UpstreamError } from './upstream-error.js';

export function linkIn(bundle: JsonObject, relation: string): string | undefined {
  return textOf(objectsOf(bundle.link).find((link) => link.relation === relation)?.url);
}

/** Only a link's path and query are used, so a host or port that is not valid, as proxies write them, does no harm. */
function readLink(link: string, relativeTo: URL): URL | null {
  const withoutHost = link.trim().replace(/^(?:[^/?]*:)?\/\/[^/?]*/, '');
  return URL.parse(link, relativeTo.href) ?? (withoutHost === '' ? null : URL.parse(withoutHost, relativeTo.origin));
}

/** The paths at which the server says its base is: what stands before the type in its `self` link and in a `fullUrl`. */
function innerBases(bundle: JsonObject, own: URL): string[] {
  const pathOf = (link: string | undefined): string =>
    link === undefined ? '' : (readLink(link, own)?.pathname ?? '');
  const { fullUrl, resource } = objectsOf(bundle.entry)[0] ?? {};
  const type = textOf(objectOf(resource).resourceType);
  // An id or a page's token may look like a type, so each path is read by its shape.
  const entry = /^(.*\/)([A-Z][A-Za-z]+)\/[A-Za-z\d.-]+(?:\/_history\/[^/]+)?$/.exec(pathOf(textOf(fullUrl)));
  const self = /^(.*?\/)[A-Z][a-z][A-Za-z]+(?:\/_.*)?$/.exec(pathOf(linkIn(bundle, 'self')));
  return [self?.[1], type === undefined || entry?.[2] === type ? entry?.[1] : undefined].flatMap((path) => path ?? []);
}

/** Where the page that follows `bundle` lies under `base`. `asked` is the address from which `bundle` came. */
export function nextLink(bundle: JsonObject, asked: string, base: string): string | undefined {
  const next = linkIn(bundle, 'next');
  if (next === undefined) return undefined;
  const own = new URL(`${base}/`);
  const url = readLink(next, next.startsWith('?') ? new URL(asked, own) : own);
  if (!url) throw new UpstreamError("The server's next link is no URL, and has neither a path nor a query.");
  const { pathname, search } = url;
  const [known] = [own.pathname, ...innerBases(bundle, own)]
    .filter((path) => `${pathname}/`.startsWith(path))
    .sort((a, b) => b.length - a.length);
  // With no base to go by, FHIR's part of a path begins at a type or at a name such as `_history`.
  const rest =
    known === undefined
      ? /\/(?:[A-Z][a-z][A-Za-z]+(?=\/_|$)|_).*/.exec(pathname)?.[0]
      : pathname.slice(known.length - 1);
  return `${base}${rest ?? ''}${search}`;
}
