// `Patient/{id}/$everything`: all that the broker holds about one patient, in pages.
import { structureOfResource } from '../../fhir/elements.js';
import { objectOf, readOwnJson, writeJson } from '../../fhir/json.js';
import { MIB } from '../../fhir/limits.js';
import { notFound, quoted, unreadable } from '../../fhir/outcome.js';
import { ID_RULE, isId, type Ref } from '../../fhir/reference.js';
import { type Selection, selectEverything } from '../../patients/everything.js';
import { identify } from '../../patients/identify.js';
import { Shelf, type Shelved } from '../../patients/shelf.js';
import { dateIn } from '../../search/dates.js';
import { between, EVERYTHING, type Interval } from '../../search/intervals.js';
import type { Query } from '../query.js';
import { getOrPost, type Route } from '../route.js';
import type { Uses } from '../services.js';
import { instantIn } from '../time-bounds.js';
import { patientNamed } from '../wanted-names.js';
import { withWarnings } from '../warning-header.js';
import { liveText } from './changes.js';
import { alternatives, wholeNumber } from './incoming.js';
import { link, searchset } from './replies.js';

const DEFAULT_COUNT = 200;
const MAX_COUNT = 1000;
/** A page ends after the resource that takes it past this. */
const MAX_PAGE_BYTES = 4 * MIB;

const QUERY: Query = {
  start: 'Only care on or after this date',
  end: 'Only care on or before this date',
  _since: 'Only what was changed at or after this instant, which needs a time zone',
  _type: { description: 'Only these resource types, joined by commas', repeats: true },
  _count: `The page's size: ${DEFAULT_COUNT} by default, ${MAX_COUNT} at most`,
  _after: 'Set by the next link',
};

function dayIn(query: URLSearchParams, name: string): Interval {
  const text = query.get(name);
  const day = text === null ? EVERYTHING : dateIn(text);
  if (!day) throw unreadable(`${name} must be a date that exists, such as 2026, 2026-12 or 2026-12-01.`);
  return day;
}

function selectionIn(query: URLSearchParams): Selection {
  const care = between(dayIn(query, 'start'), dayIn(query, 'end'));
  if (!care) throw unreadable('start is later than end.');
  const types = query.getAll('_type').flatMap(alternatives);
  const unknown = types.find((resourceType) => !structureOfResource({ resourceType }));
  if (unknown !== undefined) throw unreadable(`_type has ${quoted(unknown)}, which is no resource type of R4.`);
  return { care, since: instantIn(query, '_since') ?? -Infinity, types };
}

/** The Patient, and then by type and id, so that a write between two pages moves no other resource. */
function following(refs: Ref[], patient: Ref, after: string | null): Ref[] {
  const others = refs.filter((ref) => ref !== patient).sort();
  if (after === null) return refs.includes(patient) ? [patient, ...others] : others;
  return after === patient ? others : others.filter((ref) => ref > after);
}

async function pageOf(shelf: Shelf, refs: Ref[], count: number): Promise<Shelved[]> {
  const page: Shelved[] = [];
  let bytes = 0;
  for await (const resource of shelf.read(count === 0 ? [] : refs)) {
    page.push(resource);
    bytes += resource.text.length;
    if (page.length === count || bytes >= MAX_PAGE_BYTES) break;
  }
  return page;
}

/** R4 also defines the operation on the type, for all patients at once. */
const WITHOUT_ID = getOrPost({
  path: '/fhir/Patient/$everything',
  allow: ['publisher'],
  summary: 'Always refused: $everything needs the id of one patient',
  query: QUERY,
  handle: () => Promise.reject(unreadable('$everything needs the id of one patient: Patient/ID/$everything.')),
});

export function everythingRoutes(services: Uses<'store' | 'catalog' | 'style' | 'audit'>): Route[] {
  const { store, catalog, style, audit } = services;
  const withId = getOrPost({
    path: '/fhir/Patient/:id/$everything',
    allow: ['publisher'],
    summary: 'All that the broker holds about a patient, and what that refers to',
    query: QUERY,
    handle: async ({ principal, param, query }) => {
      const { tenant } = principal;
      if (!isId(param('id'))) throw unreadable(`The id is not valid. ${ID_RULE}`);
      const patient = `Patient/${param('id')}`;
      const selection = selectionIn(query);
      const count = Math.min(wholeNumber(query, '_count') ?? DEFAULT_COUNT, MAX_COUNT);

      const identified = await identify(services, tenant, patientNamed(patient, catalog.bases));
      const shelf = new Shelf(store, tenant, identified.holdings);
      const { refs, isAnyHeld } = await selectEverything(identified.person, shelf, catalog.bases, selection);
      if (!isAnyHeld) {
        // It says whether the Patient is deleted, has expired or is unknown.
        liveText(await store.resources.read(tenant, patient));
        throw notFound(`${patient} was not known a moment ago. Try again.`);
      }

      const rest = following(refs, patient, query.get('_after'));
      const page = await pageOf(shelf, rest, count);
      const url = `${style.base}/${patient}/$everything`;
      const links = [link('self', url, query)];
      const last = page.at(-1)?.ref;
      if (last !== undefined && last !== rest.at(-1)) {
        query.set('_after', last);
        links.push(link('next', url, query));
      }
      audit.action(principal, 'everything', patient, `${page.length} of ${refs.length} resources`);
      const entries = page.map(({ ref, text }) => ({
        fullUrl: `${style.base}/${ref}`,
        resource: objectOf(readOwnJson(text)),
      }));
      const { size } = shelf.stubs;
      const expired = size > 0 ? [`Resources that have passed their retention are left out: ${size}.`] : [];
      const body = writeJson(searchset(refs.length, links, entries));
      return withWarnings({ body }, [...expired, ...identified.warnings], 'There are more warnings.');
    },
  });
  return [...withId, ...WITHOUT_ID];
}
