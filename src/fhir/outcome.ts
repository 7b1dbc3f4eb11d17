// How the broker says no: findings, refusals, and the OperationOutcome that carries them.
import type { OperationOutcome, OperationOutcomeIssue } from 'fhir/r4.js';

/** One thing that is wrong. Its message names elements and ids, never a clinical value or a secret. */
export interface Finding {
  severity: 'error' | 'warning' | 'information';
  code: OperationOutcomeIssue['code'];
  message: string;
  expression?: string;
}

export function problem(code: Finding['code'], message: string, expression?: string): Finding {
  return { severity: 'error', code, message, expression };
}

export function warning(code: Finding['code'], message: string, expression?: string): Finding {
  return { severity: 'warning', code, message, expression };
}

export function notice(message: string): Finding {
  return { severity: 'information', code: 'informational', message };
}

export function isError(finding: Finding): boolean {
  return finding.severity === 'error';
}

/** For a request that was carried out all the same. */
export function asWarnings(findings: Finding[]): Finding[] {
  return findings.map((finding) => ({ ...finding, severity: 'warning' }));
}

export function distinct(findings: Finding[]): Finding[] {
  return [...new Map(findings.map((finding) => [`${finding.expression} ${finding.message}`, finding])).values()];
}

const MAX_FINDINGS = 1000;

export function operationOutcome(findings: Finding[]): OperationOutcome {
  return {
    resourceType: 'OperationOutcome',
    issue: findings.slice(0, MAX_FINDINGS).map(({ severity, code, message, expression }) => ({
      severity,
      code,
      details: { text: message },
      diagnostics: message,
      expression: expression === undefined ? undefined : [expression],
    })),
  };
}

/** A request that the broker declines. Any other exception is the broker's own fault. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    readonly findings: Finding[],
    readonly headers: Record<string, string> = {},
  ) {
    super(findings.map((finding) => finding.message).join(' '));
  }
}

function refusalOf(status: number, code: Finding['code']): (message: string, expression?: string) => Refusal {
  return (message, expression) => new Refusal(status, [problem(code, message, expression)]);
}

export const unreadable = refusalOf(400, 'invalid');
export const forbidden = refusalOf(403, 'forbidden');
export const notFound = refusalOf(404, 'not-found');
export const conflict = refusalOf(409, 'conflict');
export const gone = refusalOf(410, 'deleted');
const staleVersion = refusalOf(412, 'conflict');
export const tooLarge = refusalOf(413, 'too-long');
export const unsupportedMedia = refusalOf(415, 'not-supported');
export const brokenRule = refusalOf(422, 'business-rule');

export function tryLater(status: 429 | 503, message: string, seconds = 1): Refusal {
  const code = status === 429 ? 'throttled' : 'transient';
  return new Refusal(status, [problem(code, message)], { 'Retry-After': String(seconds) });
}

/** Refuses with every finding at once, if any of them is an error. */
export function refuseErrors(findings: Finding[], status = 422): void {
  if (findings.some(isError)) throw new Refusal(status, findings);
}

/** Repeats a name that the client chose, short and on one line. */
export function quoted(name: string): string {
  return JSON.stringify(name.length > 120 ? `${name.slice(0, 120)}…` : name);
}

/** FHIR compares weak tags, also for If-Match. */
export function bareTag(tag: string): string {
  return tag.trim().replaceAll(/^W\/|"/gi, '');
}

function listsVersion(tags: string, version: number): boolean {
  return tags.split(',').some((tag) => ['*', String(version)].includes(bareTag(tag)));
}

/** Applies an `If-None-Match` header to a write on a resource that exists. */
export function refuseVersion(ifNoneMatch: string | undefined, version: number, ref: string): void {
  if (ifNoneMatch === undefined || !listsVersion(ifNoneMatch, version)) return;
  throw staleVersion(`If-None-Match does not hold: ${ref} exists, at version ${version}.`);
}

/** Applies an `If-Match` header. The version is 0 for a resource that does not exist. */
export function requireVersion(ifMatch: string | undefined, version: number, ref: string): void {
  if (ifMatch === undefined) return;
  if (version === 0) throw staleVersion(`If-Match was given, but ${ref} does not exist.`);
  if (!listsVersion(ifMatch, version)) {
    throw staleVersion(`If-Match is stale: ${ref} is at version ${version}. Read it again.`);
  }
}
