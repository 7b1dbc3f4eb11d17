// The shapes that FHIR prescribes for answers: ETags, locations, links and searchsets.
import { randomUUID } from 'node:crypto';
import { type Finding, notFound, notice, operationOutcome } from '../../fhir/outcome.js';
import type { Call, Reply } from '../route.js';

export function etag(version: number | string): string {
  return `W/"${version}"`;
}

export interface Written {
  status: number;
  url: string;
  version: number;
  resource: string | object;
  warnings?: () => Finding[];
}

export function preferredReturn(call: Call): string {
  return /return\s*=\s*"?(\w+)/i.exec(call.header('prefer') ?? '')?.[1]?.toLowerCase() ?? 'representation';
}

export function outcomeOf(findings: Finding[], otherwise: string): object {
  return operationOutcome(findings.length > 0 ? findings : [notice(otherwise)]);
}

/** The answer to a create or an update, as `Prefer: return=` asks for it. */
export function writtenReply(call: Call, { status, url, version, resource, warnings }: Written): Reply {
  const headers = {
    ETag: etag(version),
    [status === 201 ? 'Location' : 'Content-Location']: `${url}/_history/${version}`,
  };
  const preference = preferredReturn(call);
  if (preference === 'minimal') return { status, headers };
  return {
    status,
    headers,
    body: preference === 'operationoutcome' ? outcomeOf(warnings?.() ?? [], 'Stored.') : resource,
  };
}

export function link(
  relation: 'self' | 'next',
  url: string,
  query: URLSearchParams,
): { relation: string; url: string } {
  return { relation, url: query.size > 0 ? `${url}?${query.toString()}` : url };
}

export interface Match {
  fullUrl: string | undefined;
  resource: object;
}

export function searchset(total: number, links: object[], matches: Match[]): object {
  return {
    resourceType: 'Bundle',
    id: randomUUID(),
    type: 'searchset',
    timestamp: new Date().toISOString(),
    total,
    link: links,
    entry: matches.length > 0 ? matches.map((match) => ({ ...match, search: { mode: 'match' } })) : undefined,
  };
}

/** `Location` names a version, so that version can be read for as long as it is the current one. */
export function requireCurrent(wanted: string | undefined, current: number | string | undefined): void {
  if (wanted !== undefined && wanted !== current?.toString())
    throw notFound(`Only the current version, ${current ?? 'which has no number'}, is kept.`);
}
