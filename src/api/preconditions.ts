// Decides for each precondition of a request whether it is honoured, refused, or set aside because HTTP demands it.
import { bareTag, problem, Refusal } from '../fhir/outcome.js';

const PRECONDITIONS = [
  'If-Match',
  'If-None-Match',
  'If-None-Exist',
  'If-Modified-Since',
  'If-Unmodified-Since',
  'If-Range',
] as const;
export type Precondition = (typeof PRECONDITIONS)[number];
export type Preconditions = Partial<Record<Precondition, string>>;

/** Every read honours these, by the ETag of its answer. */
export const READ_PRECONDITIONS: Precondition[] = ['If-Match', 'If-None-Match'];

const ADVICE: Partial<Record<Precondition, string>> = {
  'If-None-Exist': ' Only POST Subscription takes it; for other resources, use PUT with an id of your own.',
  'If-Unmodified-Since': ' Use If-Match.',
};

export function preconditionsIn(read: (name: Precondition) => string | undefined): Preconditions {
  return Object.fromEntries(PRECONDITIONS.map((name) => [name, read(name)]));
}

export function namesOf(given: Preconditions): Precondition[] {
  return PRECONDITIONS.filter((name) => given[name] !== undefined);
}

/** By RFC 9110, section 13.1: the broker serves no ranges and no Last-Modified, and If-Match overrides a date. */
export function mustBeIgnored(name: Precondition, given: Preconditions): boolean {
  if (name === 'If-Unmodified-Since') return given['If-Match'] !== undefined;
  return name === 'If-Range' || name === 'If-Modified-Since';
}

export function refuseUnhonoured(given: Precondition[], honoured: Precondition[]): void {
  const name = given.find((each) => !honoured.includes(each));
  if (name === undefined) return;
  const message = `${name} is not supported on this request, so nothing was done.${ADVICE[name] ?? ''}`;
  throw new Refusal(400, [problem('not-supported', message)]);
}

function lists(tags: string, etag: string | undefined): boolean {
  return tags.split(',').some((tag) => tag.trim() === '*' || (etag !== undefined && bareTag(tag) === bareTag(etag)));
}

/** Judges a read by the ETag of what it found. True if the caller has that already. */
export function isNotModified(given: Preconditions, etag: string | undefined): boolean {
  const { 'If-Match': ifMatch, 'If-None-Match': ifNoneMatch } = given;
  if (ifMatch !== undefined && !lists(ifMatch, etag)) {
    throw new Refusal(412, [problem('conflict', `If-Match does not hold: the ETag is ${etag ?? 'absent'}.`)]);
  }
  return ifNoneMatch !== undefined && lists(ifNoneMatch, etag);
}
