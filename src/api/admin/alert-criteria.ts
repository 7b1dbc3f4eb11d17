// Reads the body of a search for alerts. No message repeats a value, since it may be a patient's number.
import { z } from 'zod';
import { unreadable } from '../../fhir/outcome.js';
import { unpadded } from '../../fhir/padding.js';
import { splitReference } from '../../fhir/reference.js';
import { ALERT_STATES, type AlertSearch } from '../../operator/alert-schemas.js';
import type { AlertQuery } from '../../store/alerts/alerts.js';
import type { Wanted } from '../../store/alerts/terms.js';
import { spanIn } from '../time-bounds.js';
import { numberNamed, patientNamed } from '../wanted-names.js';
import { checked } from './input.js';

const DEFAULT_COUNT = 50;

const text = z
  .string()
  .max(1000)
  .refine((each) => unpadded(each) !== '', 'must not be empty');
const time = z.union([z.int().min(0), z.string()], 'must be an instant, or milliseconds since 1970');

export const searchBody = z
  .strictObject({
    resource: text.describe('As RiskAssessment/ID'),
    account: text.describe('A case number, with or without system|'),
    patient: text.describe('A patient number, with or without system|, or Patient/ID'),
    subscription: text.describe("A subscription's id, or its owner's name"),
    state: z.enum(ALERT_STATES),
    since: time.describe('Included; an instant, or milliseconds since 1970'),
    until: time.describe('Included; an instant, or milliseconds since 1970'),
    count: z.int().min(1).max(1000).describe(`The page's size; ${DEFAULT_COUNT} by default`),
    next: z
      .string()
      .regex(/^\d{16}$/, 'must be the next of an earlier answer')
      .describe('From the page before'),
  })
  .partial() satisfies z.ZodType<AlertSearch>;

function resourceNamed(given: string): Wanted {
  const ref = splitReference(unpadded(given))?.ref;
  if (ref === undefined)
    throw unreadable('resource must be a type and an id, such as RiskAssessment/aki-4711.', 'resource');
  return { kind: 'resource', value: ref };
}

function timeOf(name: 'since' | 'until', given: number | string | undefined): number | undefined {
  if (typeof given !== 'string') return given;
  return spanIn(new URLSearchParams({ [name]: given }), 'since', 'until')?.[name];
}

/** `criteria` names those that were given, for the audit trail. */
export function readSearch(body: unknown, bases: readonly string[]): { query: AlertQuery; criteria: string[] } {
  const { count = DEFAULT_COUNT, next, ...given } = checked(searchBody, body ?? {}, 400);
  const { resource, account, patient, subscription, state } = given;
  const [since, until] = [timeOf('since', given.since), timeOf('until', given.until)];
  if ((since ?? -Infinity) > (until ?? Infinity)) throw unreadable('since is later than until.');
  const names = [
    resource === undefined ? [] : resourceNamed(resource),
    account === undefined ? [] : numberNamed('account', account),
    patient === undefined ? [] : patientNamed(patient, bases),
  ].flat();
  const query = {
    names,
    bases,
    subscription: subscription?.trim().replace(/^Subscription\//, ''),
    state,
    since,
    until,
    count,
    next,
  };
  return { query, criteria: Object.keys(given) };
}
