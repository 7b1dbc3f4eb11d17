// From one id or number to all that a patient goes by, through their Patient resources and the merges between them.
import { plainObject } from '../fhir/json.js';
import { brokenRule, tryLater } from '../fhir/outcome.js';
import { type Ref, typeOf } from '../fhir/reference.js';
import { type Name, namesOfPatient, patientNamedBy } from '../search/names.js';
import type { Holdings } from '../store/alerts/about.js';
import type { Terms, Wanted } from '../store/alerts/terms.js';
import type { Store } from '../store/store.js';
import type { Catalog } from '../topics/catalog.js';
import { type PatientRecord, Person } from './person.js';

/** For so long a request helps to index older data, which is enough for a small store. */
const INDEXING_MS = 2000;

const WITHOUT_SYSTEM =
  'One of their numbers also occurs without a system. That may be somebody else, so it was left out; if it is theirs, name it as |NUMBER.';

export interface PatientParts {
  store: Store;
  catalog: Catalog;
}

export interface Identified {
  person: Person;
  holdings: Holdings;
  /** Patient resources that name the person, and are not known to be theirs. */
  strangers: Ref[];
  /** What was left out for doubt. */
  warnings: string[];
}

export function isPatient(ref: Ref): boolean {
  return typeOf(ref) === 'Patient';
}

async function requireWholeIndex({ backfill }: Store, tenant: string): Promise<void> {
  if (await backfill.isComplete(tenant)) return;
  const endsAt = performance.now() + INDEXING_MS;
  for (let goesOn = true; goesOn && performance.now() < endsAt;) goesOn = await backfill.step(tenant);
  if (await backfill.isComplete(tenant)) return;
  const message =
    'What an earlier release has stored is still being indexed, so not all of a patient can be found. Nothing was done; try again later.';
  throw tryLater(503, message, 5);
}

function requireOneSystem(terms: Terms, asked: Wanted, found: Set<string>): void {
  const [withoutSystem] = terms.startsOf({ ...asked, scopes: [''] });
  if (asked.scopes === undefined && [...found].filter((term) => term !== withoutSystem).length > 1)
    throw brokenRule('This number occurs in several systems, perhaps for different patients. Give its system too.');
}

/** A relayed or deleted Patient is only in events. */
async function lastCarried(store: Store, tenant: string, ref: Ref, id: string[]): Promise<string | undefined> {
  for (const event of (await store.about.holdings(tenant, id)).events.filter(({ refs }) => refs.includes(ref))) {
    const text = await store.events.carriedText(tenant, event.id, ref);
    if (text !== undefined) return text;
  }
  return undefined;
}

async function recordOf(store: Store, tenant: string, ref: Ref, person: Person): Promise<[PatientRecord, Name[]]> {
  const id = person.termsOf(patientNamedBy(ref));
  const stored = await store.resources.read(tenant, ref);
  const { numbers, merged } = namesOfPatient(
    plainObject(stored.text ?? (await lastCarried(store, tenant, ref, id)) ?? '{}'),
  );
  // A stub has lost its numbers, but the index has them, before its id.
  const indexed = stored.state === 'stub' ? await store.about.termsOfStored(tenant, ref) : [];
  const former = indexed.slice(0, indexed.findIndex((term) => id.includes(term)) + 1);
  const record = { id, numbers: [...person.termsOf(numbers), ...former], merged: person.termsOf(merged) };
  return [record, [...numbers, ...merged]];
}

function patientsIn({ resources, events }: Holdings): Ref[] {
  return [...new Set([...resources, ...events.flatMap(({ refs }) => refs)])].filter(isPatient);
}

function strangerWarning(ref: Ref): string {
  return `${ref} names this patient, but no merge links the two. It is taken for somebody else's record, and was left out.`;
}

function sharingWarning(ref: Ref): string {
  return `${ref} has one of this patient's numbers too, but no merge links the two. It was left out, and so was what names only that number.`;
}

/** One that was deleted lays no claim to a number. */
async function disownSharedNumbers(store: Store, tenant: string, others: Ref[], person: Person): Promise<Ref[]> {
  const records = new Map<Ref, PatientRecord>();
  for (const ref of others) {
    const { state, version } = await store.resources.read(tenant, ref);
    if (state === 'live' || state === 'stub' || version === 0)
      records.set(ref, (await recordOf(store, tenant, ref, person))[0]);
  }
  return [...records].filter(([, record]) => person.disownShared(record)).map(([ref]) => ref);
}

export async function identify({ store, catalog }: PatientParts, tenant: string, asked: Wanted): Promise<Identified> {
  await requireWholeIndex(store, tenant);
  const terms = await store.about.termsOf(tenant);
  const person = new Person(terms, catalog.bases, asked);
  let holdings = await store.about.holdings(tenant, person.starts);
  requireOneSystem(terms, asked, holdings.terms);

  const adopted = new Set<Ref>();
  for (let known = -1; known < adopted.size;) {
    known = adopted.size;
    for (const ref of patientsIn(holdings).filter((each) => !adopted.has(each))) {
      const [record, names] = await recordOf(store, tenant, ref, person);
      if (!person.owns(record)) continue;
      person.adopt(record, names);
      adopted.add(ref);
    }
    if (known < adopted.size) holdings = await store.about.holdings(tenant, person.starts);
  }
  const others = patientsIn(holdings).filter((ref) => !adopted.has(ref));
  const sharing = await disownSharedNumbers(store, tenant, others, person);
  if (sharing.length > 0) holdings = await store.about.holdings(tenant, person.starts);

  const strangers = holdings.resources.filter((ref) => isPatient(ref) && !adopted.has(ref));
  const warnings = [
    ...sharing.map(sharingWarning),
    ...strangers.map(strangerWarning),
    ...(person.mayAlsoBe(holdings.terms) ? [WITHOUT_SYSTEM] : []),
  ];
  return { person, holdings, strangers, warnings };
}
