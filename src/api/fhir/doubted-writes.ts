// Commits writes unless a doubtful reference would cost an event its way; any other doubt becomes a warning.
import type { Principal } from '../../access/principal.js';
import { draftOf } from '../../alerts/draft.js';
import { evaluating } from '../../alerts/detect.js';
import type { Committed } from '../../alerts/admit-changes.js';
import type { JsonObject } from '../../fhir/json.js';
import { asWarnings, distinct, type Finding, problem, Refusal } from '../../fhir/outcome.js';
import { type Ref, typeOf } from '../../fhir/reference.js';
import type { StoredResource } from '../../store/resources/resources.js';
import type { Catalog } from '../../topics/catalog.js';
import { readChange, type ReadChange, ruleOn } from '../../topics/ruling.js';
import type { Topic } from '../../topics/topic.js';
import type { Uses } from '../services.js';
import { applyChanges, type Write } from './changes.js';
import { conformanceFindings } from './conformance.js';
import { type Doubt, doubtsAbout } from './references.js';

/** Of one write. */
const MAX_REPORTED = 20;

export interface DoubtedWrite extends Write {
  doubts: Doubt[];
  /** Its place in a Bundle. */
  entry?: number;
}

/** The references in a resource by which the topic lets subscribers filter. */
function filteredReferences({ filters }: Topic, type: string, resource: JsonObject): string[] {
  return [...(filters.get(type)?.values() ?? [])]
    .filter((parameter) => parameter.has('identifier'))
    .flatMap((parameter) => parameter.get('')?.(['any']).equality?.facet(resource, {}) ?? []);
}

function findingsOf(doubts: Doubt[]): Finding[] {
  return doubts.slice(0, MAX_REPORTED).map(({ message, element }) => problem('not-found', message, element));
}

function errorsAmong(catalog: Catalog, ref: Ref, change: ReadChange | undefined, doubts: Doubt[]): Finding[] {
  const fired = catalog
    .alertingOn(typeOf(ref))
    .filter((topic) => change && evaluating(topic, ref, () => ruleOn(topic, change).fires));
  const filtered = new Set(
    fired.flatMap((topic) =>
      evaluating(topic, ref, () => filteredReferences(topic, typeOf(ref), change?.current?.tidy ?? {})),
    ),
  );
  const fatal = doubts.filter(
    ({ refuses, reference }) => refuses === 'always' || (refuses === 'if-filtered' && filtered.has(reference)),
  );
  return findingsOf(fatal);
}

/** For `$validate`: what a write of this change alone would hear about its references. */
export function referenceFindings(catalog: Catalog, ref: Ref, change: ReadChange): Finding[] {
  const doubts = doubtsAbout(change.current?.written ?? {}, catalog);
  const errors = errorsAmong(catalog, ref, change, doubts);
  return errors.length > 0 ? errors : asWarnings(findingsOf(doubts));
}

/** Whether a write fires depends on the stored version, so it is judged when the intake asks for it, after the last of them. */
function guarded(catalog: Catalog, writes: DoubtedWrite[]): Write[] {
  const judged: Finding[][] = [];
  return writes.map((write, index) => {
    const { next } = write;
    if (next === 'keep') return write;
    const judgeAndGoOn = (stored: StoredResource): JsonObject | undefined => {
      const { change } = draftOf(write, stored, Date.now());
      const place = writes.length > 1 ? `Entry ${write.entry}: ` : '';
      const doubts = write.doubts.map((doubt) => ({ ...doubt, message: place + doubt.message }));
      judged[index] = errorsAmong(catalog, write.ref, change && readChange(change), doubts);
      const errors = index === writes.length - 1 ? judged.flat() : [];
      if (errors.length === 0) return next(stored);
      throw new Refusal(422, errors);
    };
    return { ...write, next: judgeAndGoOn };
  });
}

export async function applyDoubted(
  services: Uses<'catalog' | 'intake' | 'audit'>,
  principal: Principal,
  writes: DoubtedWrite[],
): Promise<Committed[]> {
  const mayRefuse = writes.some(({ doubts }) => doubts.some(({ refuses }) => refuses !== 'never'));
  const committed = await applyChanges(services, principal, mayRefuse ? guarded(services.catalog, writes) : writes);
  return committed.map((each, index) => ({
    ...each,
    warnings: [...each.warnings, ...asWarnings(findingsOf(writes[index]?.doubts ?? []))],
  }));
}

/** For a publisher that asks for an OperationOutcome: the write's own warnings, and every departure from a profile. */
export function allWarnings(catalog: Catalog, { warnings, after: { text } }: Committed): Finding[] {
  return distinct([...warnings, ...asWarnings(text === undefined ? [] : conformanceFindings(catalog, text))]);
}
