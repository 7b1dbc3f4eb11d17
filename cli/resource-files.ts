// Turns JSON and NDJSON files into resources, each with the place that an error should name.
import { SetupError } from '../src/config/setup-error.js';
import { readTextFile } from '../src/config/text-file.js';
import { isObject, type JsonObject, objectsOf, readJson } from '../src/fhir/json.js';
import { Refusal } from '../src/fhir/outcome.js';

export interface Item {
  /** The file, and the line for NDJSON. */
  place: string;
  resource: JsonObject;
}

export function parseResource(text: string, place: string): JsonObject {
  try {
    const resource = readJson(text);
    if (isObject(resource) && typeof resource.resourceType === 'string') return resource;
  } catch (error) {
    throw error instanceof Refusal ? new SetupError(`${place}: ${error.message}`) : error;
  }
  throw new SetupError(`${place}: This is no FHIR resource; it has no resourceType.`);
}

export function isRequestBundle({ resourceType, type }: JsonObject): boolean {
  return resourceType === 'Bundle' && (type === 'transaction' || type === 'batch');
}

/** Any other Bundle, such as a search result, is just a wrapper around resources. */
function unwrapped({ place, resource }: Item): Item[] {
  if (resource.resourceType !== 'Bundle' || isRequestBundle(resource)) return [{ place, resource }];
  return objectsOf(resource.entry).flatMap((entry, index) =>
    isObject(entry.resource) ? { place: `${place} entry ${index}`, resource: entry.resource } : [],
  );
}

/** The resources in a JSON or NDJSON file. NDJSON is known by its first line being a whole object. */
export function readItems(path: string, charset: string | undefined): Item[] {
  const text = readTextFile(path, charset);
  if (!/^\s*\{.*\}[ \t]*[\r\n]\s*\{/.test(text)) return unwrapped({ place: path, resource: parseResource(text, path) });
  return text.split(/\r\n|\r|\n/).flatMap((line, index) => {
    const place = `${path}:${index + 1}`;
    return line.trim() === '' ? [] : unwrapped({ place, resource: parseResource(line, place) });
  });
}
