// Finds the patients and cases that a resource names. It needs no topic and no profile, since a resource that was
// refused or came in a Bundle must be found too.
import { isObject, type JsonObject, objectOf, textOf } from '../fhir/json.js';
import { unpadded } from '../fhir/padding.js';
import { idOf, type Ref, splitReference, targetType, typeOf } from '../fhir/reference.js';
import { listOf } from '../fhir/tidy.js';

type Party = 'patient' | 'account';

export interface Name {
  /** `patient` and `account` are numbers; `patient-id` is the id of a Patient resource. */
  kind: Party | 'patient-id' | 'resource';
  value: string;
  /** A number's system, or an absolute reference's base; otherwise empty. */
  scope: string;
}

const PARTY_OF_TYPE = new Map<unknown, Party>([
  ['Patient', 'patient'],
  ['Encounter', 'account'],
  ['Account', 'account'],
]);

/** For a Reference that does not say what it points to. */
const PARTY_OF_ELEMENT = new Map<string, Party>([
  ['subject', 'patient'],
  ['patient', 'patient'],
  ['beneficiary', 'patient'],
  ['for', 'patient'],
  ['other', 'patient'],
  ['encounter', 'account'],
  ['account', 'account'],
]);

/** As tidy.ts reads a string. */
function tidyText(value: unknown): string {
  const [only] = listOf(value);
  return Number.isSafeInteger(only) ? String(only) : unpadded(textOf(only) ?? '');
}

function numbersIn(identifiers: unknown, kind: Party): Name[] {
  return listOf(identifiers)
    .map(objectOf)
    .flatMap(({ system, value }) =>
      listOf(value).map((each) => ({ kind, value: tidyText(each), scope: tidyText(system) })),
    )
    .filter(({ value }) => value !== '');
}

/** The name of a Patient, if that is what the reference points to. A relative one is read against `base`. */
export function patientNamedBy(reference: Ref, base = ''): Name[] {
  const literal = splitReference(reference);
  if (!literal || typeOf(literal.ref) !== 'Patient') return [];
  return [{ kind: 'patient-id', value: idOf(literal.ref), scope: literal.base ?? base }];
}

function collect(object: JsonObject, element: string, outerBase: string, names: Name[]): void {
  // Within a Bundle's entry, `Patient/1` is the Patient of the server that the entry is from.
  const base = element === 'entry' ? (splitReference(tidyText(object.fullUrl))?.base ?? outerBase) : outerBase;
  const reference = object.reference === undefined ? undefined : tidyText(object.reference);
  if (reference !== undefined) names.push(...patientNamedBy(reference, base));

  const type = object.resourceType ?? targetType({ reference, type: object.type });
  const party = type === undefined ? PARTY_OF_ELEMENT.get(element) : PARTY_OF_TYPE.get(type);
  if (party) {
    // A case number may stand in an extension of the reference to an encounter.
    const extensions = party === 'account' && element !== '' ? listOf(object.extension).map(objectOf) : [];
    const identifiers = [object.identifier, extensions.map(({ valueIdentifier }) => valueIdentifier)];
    for (const name of numbersIn(identifiers, party)) names.push(name);
  }

  for (const [key, value] of Object.entries(object)) {
    if (typeof value !== 'object') continue;
    for (const child of listOf(value)) if (isObject(child)) collect(child, key, base, names);
  }
}

/** At any depth, so contained resources count. A name may come more than once. */
export function namesIn(resource: JsonObject): Name[] {
  const names: Name[] = [];
  collect(resource, '', '', names);
  return names;
}

/** What a Patient goes by besides its id: its own numbers, and the names of the records that it has been merged with. */
export function namesOfPatient({ identifier, link }: JsonObject): Record<'numbers' | 'merged', Name[]> {
  const merges = listOf(link)
    .map(objectOf)
    .filter(({ type }) => ['replaces', 'replaced-by'].includes(tidyText(type)));
  return { numbers: numbersIn(identifier, 'patient'), merged: merges.flatMap(({ other }) => namesIn({ other })) };
}
