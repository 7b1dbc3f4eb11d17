// What an erasure has to do with subscriptions. Their filters are their owners' and stay; the broker's notes on them go.
import { z } from 'zod';
import { despiteContention } from '../alerts/contention.js';
import type { Wanted } from '../store/alerts/terms.js';
import type { Merge, PatientNames, Subscription } from '../store/subscriptions/subscription.js';
import type { Subscriptions } from '../store/subscriptions/subscriptions.js';
import { patientFiltersOf } from '../subscriptions/left-behind.js';
import type { PatientParts } from './identify.js';
import type { Person } from './person.js';

/** As search/terms.ts writes a token: a system or null for any, and a value. */
const numberTerm = z.tuple([z.string().nullable(), z.string()]);

function namesAmong(by: keyof PatientNames, terms: string[]): Wanted[] {
  if (by === 'ids') return terms.map((value) => ({ kind: 'patient-id', value, scopes: [''] }));
  return terms.flatMap((term): Wanted[] => {
    const { data } = numberTerm.safeParse(JSON.parse(term));
    return data ? [{ kind: 'patient', value: data[1], scopes: data[0] === null ? undefined : [data[0]] }] : [];
  });
}

/** A note has each number with its system and without, and only the first tells patients apart. */
function isAbout(person: Person, { replaced, survivor }: Merge): boolean {
  return [replaced, survivor]
    .flatMap(({ ids, identifiers }) => [...namesAmong('ids', ids), ...namesAmong('identifiers', identifiers)])
    .some((name) => name.scopes !== undefined && person.hasName(name));
}

function dropMergeNotes(subscriptions: Subscriptions, first: Subscription, person: Person): Promise<true> {
  let read: Subscription | undefined = first;
  return despiteContention(async () => {
    const { merges = [] } = read?.definition ?? {};
    const others = merges.filter((merge) => !isAbout(person, merge));
    if (!read || others.length === merges.length) return true;
    const definition = { ...read.definition, merges: others.length > 0 ? others : undefined };
    if (await subscriptions.update(read, { patch: {}, definition })) return true;
    read = await subscriptions.read(first);
    return undefined;
  }, 'A subscription kept changing, so the erasure is not complete. Try again.');
}

/** Returns the subscriptions whose filters name the person, and those that get only ids. */
export async function reviewSubscriptions(
  { store: { subscriptions }, catalog }: PatientParts,
  tenant: string,
  person: Person,
): Promise<{ filtering: string[]; idOnly: string[] }> {
  const filtering: string[] = [];
  const idOnly: string[] = [];
  for await (const subscription of subscriptions.each(tenant, await subscriptions.ids(tenant))) {
    const { filters, topic, content } = subscription.definition;
    const isAboutPatients = catalog.find(topic)?.focusTypes.includes('Patient') ?? true;
    const names = patientFiltersOf(filters, isAboutPatients).flatMap(({ by, accepts }) => namesAmong(by, [...accepts]));
    if (names.some((name) => person.hasName(name))) filtering.push(subscription.id);
    if (content === 'id-only') idOnly.push(subscription.id);
    await dropMergeNotes(subscriptions, subscription, person);
  }
  return { filtering, idOnly };
}
