// `Patient/$erase`. The patient is named in the body, and no message or audit entry repeats the number.
import type { Parameters, ParametersParameter } from 'fhir/r4.js';
import { isObject, type JsonObject } from '../../fhir/json.js';
import { unreadable } from '../../fhir/outcome.js';
import { unpadded } from '../../fhir/padding.js';
import { isId } from '../../fhir/reference.js';
import { type Erased, erasePatient, type ErasureReport } from '../../patients/erase.js';
import { patientNamedBy } from '../../search/names.js';
import type { Wanted } from '../../store/alerts/terms.js';
import type { Route } from '../route.js';
import type { Uses } from '../services.js';
import { numberNamed, patientNamed } from '../wanted-names.js';
import { partsOf } from './incoming.js';

const AT = 'Parameters.parameter';
const COUNTED: (keyof Erased)[] = ['resources', 'events', 'held', 'refused'];

function isText(value: unknown): value is string {
  return typeof value === 'string' && unpadded(value) !== '';
}

function numberIn({ valueIdentifier, valueString }: JsonObject): Wanted {
  if (isText(valueString)) return numberNamed('patient', valueString);
  const { system, value } = isObject(valueIdentifier) ? valueIdentifier : {};
  if (!isText(value) || (system !== undefined && !isText(system)))
    throw unreadable('identifier needs a valueIdentifier with a value, or a valueString such as system|value.', AT);
  return { kind: 'patient', value: unpadded(value), scopes: system === undefined ? undefined : [unpadded(system)] };
}

function patientIn({ valueReference, valueString, valueId, valueUri }: JsonObject, bases: readonly string[]): Wanted {
  const { reference, identifier } = isObject(valueReference) ? valueReference : {};
  if (identifier !== undefined) throw unreadable('Give a number as the parameter identifier, not within patient.', AT);
  const given = unpadded([reference, valueString, valueId, valueUri].find(isText) ?? '');
  const literal = isId(given) ? `Patient/${given}` : given;
  if (patientNamedBy(literal).length === 0 || literal.includes('|'))
    throw unreadable('patient needs a valueReference or a valueString, such as Patient/ID.', AT);
  return patientNamed(literal, bases);
}

/** One patient a request, since a mistake cannot be undone. */
function askedIn(body: unknown, bases: readonly string[]): Wanted {
  const [{ name, id, extension, ...value } = {}, ...others] = partsOf(body);
  if ((name !== 'identifier' && name !== 'patient') || others.length > 0 || Object.keys(value).length !== 1)
    throw unreadable('Give exactly one parameter, identifier or patient, with one value. Nothing was erased.', AT);
  return name === 'identifier' ? numberIn(value) : patientIn(value, bases);
}

function subscriptionNamed(name: string, id: string): ParametersParameter {
  return { name, valueReference: { reference: `Subscription/${id}` } };
}

function parametersOf(erased: Erased, { owed, filtering, warnings }: ErasureReport): Parameters {
  const counts = new Map<string, number>();
  for (const id of owed.flat()) counts.set(id, (counts.get(id) ?? 0) + 1);
  return {
    resourceType: 'Parameters',
    parameter: [
      ...COUNTED.map((name) => ({ name, valueUnsignedInt: erased[name] })),
      { name: 'undelivered', valueUnsignedInt: owed.length },
      ...[...counts].map(([id, count]) => ({
        name: 'owed',
        part: [subscriptionNamed('subscription', id), { name: 'events', valueUnsignedInt: count }],
      })),
      ...filtering.map((id) => subscriptionNamed('filter', id)),
      ...warnings.map((valueString) => ({ name: 'warning', valueString })),
    ],
  };
}

export function eraseRoute(services: Uses<'store' | 'catalog' | 'intake' | 'audit'>): Route {
  return {
    method: 'POST',
    path: '/fhir/Patient/$erase',
    allow: ['publisher'],
    summary:
      "Erase a patient's data, except what is still owed to a subscriber; takes Parameters with identifier or patient",
    body: 'resource',
    handle: async ({ principal, json }) => {
      const asked = askedIn(await json(), services.catalog.bases);
      const erased: Erased = { resources: 0, events: 0, held: 0, refused: 0 };
      const audit = (end: string): void => {
        const counts = COUNTED.map((name) => `${name} ${erased[name]}`);
        services.audit.action(principal, 'erase', 'Patient', [...counts, end].join(', '));
      };
      const report = await erasePatient(services, principal.tenant, asked, erased).catch((error: unknown) => {
        audit('not completed');
        throw error;
      });
      audit(`undelivered ${report.owed.length}`);
      return { body: parametersOf(erased, report) };
    },
  };
}
