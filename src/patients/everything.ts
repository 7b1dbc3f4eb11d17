// Picks what `$everything` lists: a patient's resources, and what those refer to.
import { type JsonObject, objectOf, textOf } from '../fhir/json.js';
import { type Ref, typeOf } from '../fhir/reference.js';
import { dateIn } from '../search/dates.js';
import { between, type Interval } from '../search/intervals.js';
import type { Person } from './person.js';
import { namesAnyPatient, referredToBy, type Shelf, type Shelved } from './shelf.js';

/** R4 does not say which element is the date of care. Of these, the first that a resource has counts. */
const CARE_DATES = [
  /^(occurrence|occurred|effective|performed|serviced|collected)(DateTime|Date|Instant|Period|Timing)$/,
  /^(period|servicePeriod|start|started|dateTime)$/,
  /^(date|authored|authoredOn|recordedDate|recorded|whenHandedOver|issued|created)$/,
];

export interface Selection {
  care: Interval;
  /** Changed at or after this time. */
  since: number;
  /** All, if there are none. */
  types: string[];
}

/** One without such a date is not tied to a time, and always counts. */
function isOfCare(resource: JsonObject, care: Interval): boolean {
  const elements = Object.keys(resource);
  const [date] = CARE_DATES.flatMap((pattern) => elements.filter((each) => pattern.test(each))).flatMap(
    (element) => dateIn(resource[element]) ?? [],
  );
  return date === undefined || (between(care, date) !== undefined && between(date, care) !== undefined);
}

function isWanted({ ref, data }: Shelved, { since, types }: Selection): boolean {
  const isOlder = Date.parse(textOf(objectOf(data.meta).lastUpdated) ?? '') < since;
  return !isOlder && (types.length === 0 || types.includes(typeOf(ref)));
}

/** In no order. `isAnyHeld` is false if the broker can show nothing of them, whatever is selected. */
export async function selectEverything(
  person: Person,
  shelf: Shelf,
  bases: readonly string[],
  selection: Selection,
): Promise<{ refs: Ref[]; isAnyHeld: boolean }> {
  const refs: Ref[] = [];
  const seen = new Set<Ref>();
  let next: Ref[] = [];
  const take = (resource: Shelved): void => {
    if (isWanted(resource, selection)) refs.push(resource.ref);
    for (const ref of referredToBy(resource.data, bases)) next.push(ref);
  };

  for await (const resource of shelf.read(shelf.refs)) {
    if (!person.isSubjectOf(resource.ref, resource.data)) continue;
    seen.add(resource.ref);
    if (isOfCare(resource.data, selection.care)) take(resource);
  }
  const isAnyHeld = seen.size > 0;

  // A reference leads on only to what is nobody's, so that no other patient's record comes along.
  while (next.length > 0) {
    const referred = [...new Set(next)].filter((ref) => !seen.has(ref));
    next = [];
    for (const ref of referred) seen.add(ref);
    for await (const resource of shelf.read(referred)) if (!namesAnyPatient(resource)) take(resource);
  }
  return { refs, isAnyHeld };
}
