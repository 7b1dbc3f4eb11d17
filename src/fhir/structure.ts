// Finds elements that R4 does not have, or that have the wrong kind of JSON value.
import r4 from 'fhirpath/fhir-context/r4';
import { isObject, type JsonObject, textOf } from './json.js';
import { type Finding, problem, quoted } from './outcome.js';

/** Of one array, so that a long one of the wrong kind does not make a million findings. */
const MAX_CHECKED = 200;

const JSON_KINDS = new Map([
  ['boolean', 'boolean'],
  ...['decimal', 'integer', 'positiveInt', 'unsignedInt'].map((type) => [type, 'number'] as const),
]);

function lookUp<T>(table: Record<string, T>, key: string): T | undefined {
  return Object.hasOwn(table, key) ? table[key] : undefined;
}

function checkValue(value: unknown, definition: string, type: string, place: string): Finding[] {
  if (/^([a-z]|System\.)/.test(type)) {
    const kind = JSON_KINDS.get(type) ?? 'string';
    // `null` keeps the place of a primitive that has only extensions.
    return typeof value === kind || value === null ? [] : [problem('structure', `${place} must be a ${kind}.`, place)];
  }
  if (!isObject(value)) return [problem('structure', `${place} must be an object.`, place)];
  if (type === 'Resource') return checkElements(value, textOf(value.resourceType) ?? '', place);
  return checkElements(value, type === 'BackboneElement' || type === 'Element' ? definition : type, place);
}

function checkElements(object: JsonObject, parent: string, parentPlace: string): Finding[] {
  return Object.entries(object).flatMap(([name, value]): Finding[] => {
    if (name === 'resourceType' || name.startsWith('_')) return [];
    const path = `${parent}.${name}`;
    const definition = lookUp(r4.pathsDefinedElsewhere, path) ?? path;
    const type = lookUp(r4.path2Type, definition);
    if (type === undefined) {
      return [{ ...problem('structure', `R4 has no element ${quoted(name)} here.`, parentPlace), severity: 'warning' }];
    }
    const place = `${parentPlace}.${name}`;
    const repeats = lookUp(r4.path2Repeating, path) === true;
    if (definition === path && repeats !== Array.isArray(value)) {
      return [problem('structure', `${place} must ${repeats ? '' : 'not '}be an array.`, place)];
    }
    if (!Array.isArray(value)) return checkValue(value, definition, type, place);
    return value
      .slice(0, MAX_CHECKED)
      .flatMap((item, index) => checkValue(item, definition, type, `${place}[${index}]`));
  });
}

/** Holds element names, JSON kinds and arrays against R4's model. */
export function checkStructure(resource: JsonObject): Finding[] {
  const type = String(resource.resourceType);
  return checkElements(resource, type, type);
}
