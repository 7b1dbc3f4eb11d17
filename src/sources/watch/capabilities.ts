// Reads from a CapabilityStatement which types can be followed, and how.
import type { Settings } from '../../config/settings.js';
import { type JsonObject, objectsOf } from '../../fhir/json.js';

export interface Capability {
  type: string;
  history: boolean;
  search: boolean;
  /** The server's answer, once it has refused a history that it advertises. */
  refusal?: string;
}

/** A mode that the operator chose is tried on every type that the server lists, whatever it says of its interactions. */
export function capabilitiesIn(
  statement: JsonObject,
  types: string[],
  mode: Settings['BROKER_WATCH_MODE'],
): Capability[] {
  const resources = objectsOf(statement.rest).flatMap((rest) =>
    rest.mode === 'client' ? [] : objectsOf(rest.resource),
  );
  return types.flatMap((type) => {
    const listed = resources.filter((each) => each.type === type);
    const codes = listed.flatMap(({ interaction }) => objectsOf(interaction).map(({ code }) => code));
    const history = mode === 'auto' ? codes.includes('history-type') : mode === 'history';
    const search = mode === 'search' || codes.includes('search-type');
    return listed.length > 0 && (history || search) ? { type, history, search } : [];
  });
}
