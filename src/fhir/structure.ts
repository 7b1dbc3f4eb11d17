// Holds a resource, as it was written, against R4's elements: names, cardinality, JSON kinds and formats.
import { LosslessNumber } from 'lossless-json';
import { type ElementDefinition, type Field, type Structure, structureOf, structureOfResource } from './elements.js';
import { isObject, type JsonObject } from './json.js';
import { type Finding, problem, quoted } from './outcome.js';
import { unpadded } from './padding.js';
import { type Primitive, PRIMITIVES } from './primitives.js';

/** So that a long array of the wrong kind does not make a million findings. */
const MAX_FINDINGS = 200;

/** R4 allows padding in a string, but a receiver that looks these up exactly would find nobody. */
const LOOKED_UP = new Set(['Identifier.value', 'Reference.reference']);

function isEmpty(value: unknown): boolean {
  return Array.isArray(value) ? value.length === 0 : isObject(value) && Object.keys(value).length === 0;
}

function isExtensible({ element, type }: Field): boolean {
  return PRIMITIVES.has(type) && !element.attribute;
}

/** One walk through a resource. Its messages name places and never quote a value. */
class Inspection {
  readonly findings: Finding[] = [];

  resource(resource: JsonObject, place: string): void {
    const { resourceType, ...elements } = resource;
    const structure = structureOfResource(resource);
    if (structure) this.object(elements, structure, String(resourceType), place);
    else this.fault('structure', place, "needs a resourceType that is one of R4's");
  }

  private object(object: JsonObject, structure: Structure, type: string, place: string): void {
    const present = new Map<ElementDefinition, string>();
    for (const [key, value] of Object.entries(object)) {
      if (value === undefined) continue;
      const name = key.startsWith('_') ? key.slice(1) : key;
      const field = structure.fields.get(name);
      if (!field || (name !== key && !isExtensible(field))) {
        this.warn('structure', place, `R4 has no element ${quoted(key)} in ${place}.`);
        continue;
      }
      const rival = present.get(field.element) ?? name;
      if (rival !== name) this.fault('structure', `${place}.${name}`, `cannot stand beside ${rival}: choose one`);
      present.set(field.element, name);

      const at = `${place}.${key}`;
      if (name === key) this.values(value, object[`_${name}`], field, at);
      else this.extensions(value, object[name], field, at);
      if (typeof value === 'string' && unpadded(value) !== value && LOOKED_UP.has(`${type}.${key}`)) {
        this.warn('value', at, `${at} has padding or invisible characters; a receiver may not find it.`);
      }
    }
    for (const element of structure.elements) {
      if (element.required && !present.has(element)) this.fault('required', `${place}.${element.name}`, 'is required');
    }
  }

  /** `_given` holds the ids and extensions of `given`, place by place. */
  private extensions(value: unknown, primitives: unknown, field: Field, place: string): void {
    if (Array.isArray(value) && Array.isArray(primitives) && value.length !== primitives.length) {
      this.fault('structure', place, 'must be as long as the array that it extends; fill it with null');
    }
    this.values(value, primitives, { ...field, type: 'Element' }, place);
  }

  private values(value: unknown, sibling: unknown, { element, type }: Field, place: string): void {
    if (element.repeats !== Array.isArray(value)) {
      this.fault('structure', place, element.repeats ? 'must be an array' : 'must not be an array');
      if (value === null || isEmpty(value)) return;
    }
    if (isEmpty(value) || !Array.isArray(value)) {
      this.value(value, type, place);
      return;
    }
    for (const [index, item] of value.entries()) {
      if (this.findings.length >= MAX_FINDINGS) return;
      // In a primitive's two arrays, `null` keeps the place of what only the other one has.
      const keepsPlace = item === null && Array.isArray(sibling) && (sibling[index] ?? null) !== null;
      if (!keepsPlace) this.value(item, type, `${place}[${index}]`);
    }
  }

  private value(value: unknown, type: string, place: string): void {
    const primitive = PRIMITIVES.get(type);
    const structure = structureOf(type);
    if (value === null) this.fault('structure', place, 'must not be null; leave it out');
    else if (isEmpty(value)) this.fault('structure', place, 'must not be empty; leave it out');
    else if (primitive) this.primitive(value, primitive, place);
    else if (!isObject(value)) this.fault('structure', place, 'must be an object');
    else if (type === 'Resource') this.resource(value, place);
    else if (structure) this.object(value, structure, type, place);
  }

  private primitive(value: unknown, { kind, format }: Primitive, place: string): void {
    const found = value instanceof LosslessNumber ? 'number' : typeof value;
    const text = isObject(value) || Array.isArray(value) ? '' : String(value);
    if (found !== kind) this.fault('structure', place, `must be a ${kind}`);
    else if (text.trim() === '') this.fault('value', place, 'must not be blank; leave it out');
    else if (format && !format.allows(text)) this.fault('value', place, `must be ${format.description}`);
  }

  private fault(code: Finding['code'], place: string, rule: string): void {
    this.add(problem(code, `${place} ${rule}.`, place));
  }

  private warn(code: Finding['code'], place: string, message: string): void {
    this.add({ severity: 'warning', code, message, expression: place });
  }

  private add(finding: Finding): void {
    if (this.findings.length < MAX_FINDINGS) this.findings.push(finding);
  }
}

/** Every departure from R4's structure. An element that R4 does not have is only a warning. */
export function checkStructure(resource: JsonObject): Finding[] {
  const inspection = new Inspection();
  inspection.resource(resource, structureOfResource(resource) ? String(resource.resourceType) : 'Resource');
  return inspection.findings;
}
