// Reads the patient or case that a request asks about. No message repeats a value, since it may be a patient's number.
import { unreadable } from '../fhir/outcome.js';
import { unpadded } from '../fhir/padding.js';
import { patientNamedBy } from '../search/names.js';
import type { Wanted } from '../store/alerts/terms.js';

/** As in a filter, `|value` asks for a number that has no system. */
export function numberNamed(kind: 'account' | 'patient', given: string): Wanted {
  const bar = given.indexOf('|');
  const value = unpadded(given.slice(bar + 1));
  if (value === '') throw unreadable(`${kind} needs a number after the |.`, kind);
  return { kind, value, scopes: bar < 0 ? undefined : [unpadded(given.slice(0, bar))] };
}

/** The same id under another base may be another patient's. */
export function patientNamed(given: string, bases: readonly string[]): Wanted {
  const [byId] = given.includes('|') ? [] : patientNamedBy(unpadded(given));
  if (!byId) return numberNamed('patient', given);
  const { kind, value, scope } = byId;
  const own = ['', ...bases];
  return { kind, value, scopes: own.includes(scope) ? own : [scope] };
}
