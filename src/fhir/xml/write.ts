// Writes any JSON as well-formed FHIR XML. It never refuses: what XML cannot carry is named, in the resource and to the caller.
import { LosslessNumber } from 'lossless-json';
import { type Field, type Structure, structureOf, structureOfResource } from '../elements.js';
import { isObject, type JsonObject, objectOf, writeJson } from '../json.js';
import { type Finding, operationOutcome, quoted, warning } from '../outcome.js';
import { unpadded } from '../padding.js';
import { PRIMITIVES } from '../primitives.js';
import { atOnce, type Steps } from '../steps.js';
import { listOf } from '../tidy.js';
import { attributeText, withXmlCharacters } from './escape.js';
import { narrativeForXml, textAsNarrative } from './narrative.js';
import { FHIR_NAMESPACE } from './tree.js';

const DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>';

/** FHIR's mark for a resource that is not whole, and so must not be written back. */
const SUBSETTED = { system: 'http://terminology.hl7.org/CodeSystem/v3-ObservationValue', code: 'SUBSETTED' };
const NOT_CARRIED = { system: 'urn:maia-broker:xml', code: 'not-carried' };

/** Of one resource. */
const MAX_NAMED = 20;
const MORE = warning('structure', 'There is more that XML cannot carry; the JSON has all of it.');

/** For a header, which has room for only the first few losses. */
export const MORE_IN_TAGS = 'There is more that XML cannot carry; meta.tag names it.';

export interface Xml {
  text: string;
  /** Each `expression` is made of R4's own names, so it may be logged. A message may quote an unknown one. */
  losses: Finding[];
}

const NOTHING: Xml = { text: '', losses: [] };

/** An element's attributes and its children, as text. */
interface Content {
  attributes: string;
  children: string;
}

const NO_CONTENT: Content = { attributes: '', children: '' };

function isGiven(value: unknown): boolean {
  return value !== undefined && value !== null;
}

/** FHIR forbids an empty element, and one says nothing. */
function elementText(name: string, { attributes, children }: Content): string {
  if (children !== '') return `<${name}${attributes}>${children}</${name}>`;
  return attributes === '' ? '' : `<${name}${attributes}/>`;
}

function isExtensible({ element, type }: Field): boolean {
  return PRIMITIVES.has(type) && type !== 'xhtml' && !element.attribute;
}

function capped(losses: Finding[]): Finding[] {
  return losses.length > MAX_NAMED ? [...losses.slice(0, MAX_NAMED), MORE] : losses;
}

/** One walk through one resource. Like the tidy reading, it minds neither a missing array nor a needless one. */
class Writer {
  readonly losses: Finding[] = [];

  /** `head` is the content of `Resource`, which comes first and has the tags; so it is written once all losses are known. */
  resource(resource: JsonObject, structure: Structure, attributes: string, tail: Xml): string {
    const { resourceType, id, _id, meta, ...rest } = resource;
    const type = String(resourceType);
    const { children } = this.content(rest, structure, type);
    this.adopt(tail.losses);
    let head = this.content({ id, _id, meta }, structure, type);
    if (this.losses.length > 0) head = new Writer().content({ id, _id, meta: this.tagged(meta) }, structure, type);
    return `<${type}${attributes}>${head.children}${children}${tail.text}</${type}>`;
  }

  content(object: JsonObject, structure: Structure, place: string): Content {
    const present = new Map<string, Field>();
    for (const [key, value] of Object.entries(object)) {
      if (!isGiven(value)) continue;
      const name = key.startsWith('_') ? key.slice(1) : key;
      const field = structure.fields.get(name);
      if (field && (name === key || isExtensible(field))) present.set(name, field);
      else this.lose(place, `has the element ${quoted(key)}, which R4 does not have there, so XML leaves it out`);
    }
    const content = { ...NO_CONTENT };
    for (const [name, field] of [...present].sort(([, a], [, b]) => a.position - b.position)) {
      const extras = isExtensible(field) ? object[`_${name}`] : undefined;
      const text = this.field(name, field, object[name], extras, `${place}.${name}`);
      content[field.element.attribute ? 'attributes' : 'children'] += text;
    }
    return content;
  }

  *entries(entries: unknown[]): Steps<string> {
    let text = '';
    for (const [index, entry] of entries.entries()) {
      text += elementText('entry', this.complex(entry, 'Bundle.entry', `Bundle.entry[${index}]`));
      yield;
    }
    return text;
  }

  private tagged(meta: unknown): JsonObject {
    const own = objectOf(new Writer().single(meta, ''));
    const named = capped(this.losses).map(({ message }) => ({ ...NOT_CARRIED, display: message }));
    return { ...own, tag: [own.tag, SUBSETTED, named] };
  }

  private field(name: string, field: Field, value: unknown, extras: unknown, place: string): string {
    if (!field.element.repeats)
      return this.item(name, field, this.single(value, place), this.single(extras, place), place);
    const [values, extrasOfEach] = [listOf(value), listOf(extras)];
    let text = '';
    for (let index = 0; index < Math.max(values.length, extrasOfEach.length); index += 1) {
      text += this.item(name, field, values[index], extrasOfEach[index], `${place}[${index}]`);
    }
    return text;
  }

  /** Of several that differ none is written, since a receiver would pick one, and that could be the wrong patient. */
  private single(value: unknown, place: string): unknown {
    if (!Array.isArray(value)) return value;
    const items = listOf(value).filter(isGiven);
    // Writing out a lone item would cost its whole size again at each level of needless arrays.
    if (items.length <= 1 || new Set(items.map((item) => writeJson([item]))).size === 1) return items[0];
    this.lose(place, 'has several values where one belongs, so XML leaves them out');
    return undefined;
  }

  private item(name: string, { element, type }: Field, value: unknown, extras: unknown, place: string): string {
    if (type === 'Resource') return elementText(name, { attributes: '', children: this.nested(value, place) });
    if (!PRIMITIVES.has(type)) return elementText(name, this.complex(value, type, place));
    const text = this.primitive(value, type, place);
    if (type === 'xhtml') return text === undefined ? '' : this.narrative(text, place);
    const own = text === undefined ? '' : attributeText(element.attribute ? name : 'value', text);
    if (element.attribute) return own;
    const { attributes, children } = this.complex(extras, 'Element', place);
    return elementText(name, { attributes: attributes + own, children });
  }

  private complex(value: unknown, type: string, place: string): Content {
    if (!isGiven(value)) return NO_CONTENT;
    const structure = structureOf(type);
    if (structure && isObject(value)) return this.content(value, structure, place);
    this.lose(place, 'has a plain value where an object belongs, so XML leaves that out');
    return NO_CONTENT;
  }

  private primitive(value: unknown, type: string, place: string): string | undefined {
    if (typeof value === 'number' || typeof value === 'boolean' || value instanceof LosslessNumber)
      return String(value);
    if (typeof value !== 'string') {
      if (isGiven(value)) this.lose(place, 'has an object where a plain value belongs, so XML leaves that out');
      return undefined;
    }
    const meant = PRIMITIVES.get(type)?.kind === 'string' ? value : unpadded(value);
    const text = withXmlCharacters(meant);
    if (text !== meant) this.lose(place, 'has characters that XML cannot hold; U+FFFD stands in their place');
    return text;
  }

  private narrative(xhtml: string, place: string): string {
    const div = narrativeForXml(xhtml);
    if (div === undefined)
      this.lose(place, 'is no well-formed XHTML div within the limits, so XML has it as plain text');
    return div ?? textAsNarrative(xhtml);
  }

  private nested(value: unknown, place: string): string {
    if (!isGiven(value)) return '';
    const written = writeResource(objectOf(value), '', NOTHING);
    if (written) this.adopt(written.losses);
    else this.lose(place, "is no resource of one of R4's types, so XML leaves it out");
    return written?.text ?? '';
  }

  private lose(place: string, what: string): void {
    if (this.losses.length <= MAX_NAMED) this.losses.push(warning('structure', `${place} ${what}.`, place));
  }

  private adopt(losses: Finding[]): void {
    for (const loss of losses) {
      if (this.losses.length > MAX_NAMED) return;
      if (!this.losses.some(({ message }) => message === loss.message)) this.losses.push(loss);
    }
  }
}

function writeResource(resource: JsonObject, attributes: string, tail: Xml): Xml | undefined {
  const structure = structureOfResource(resource);
  if (!structure) return undefined;
  const writer = new Writer();
  return { text: writer.resource(resource, structure, attributes, tail), losses: capped(writer.losses) };
}

function* writingEntries(entry: unknown): Steps<Xml> {
  const writer = new Writer();
  return { text: yield* writer.entries(listOf(entry)), losses: capped(writer.losses) };
}

/** Entries of a Bundle, written once to end many. */
export function writeEntries(entry: unknown): Xml {
  return atOnce(writingEntries(entry));
}

/** A whole document. `lastEntries` come from `writeEntries`, for a Bundle without a signature. */
export function writeXml(resource: JsonObject, lastEntries = NOTHING): Xml {
  const written = writeResource(resource, attributeText('xmlns', FHIR_NAMESPACE), lastEntries);
  if (written) return { text: DECLARATION + written.text, losses: written.losses };
  const losses = [warning('structure', "This is no resource of one of R4's types; ask for it as JSON.", 'Resource')];
  return { text: writeXml({ ...operationOutcome(losses) }).text, losses };
}

/** The same, with a pause after each entry of a Bundle. A signature would have to follow them. */
export function* writingXml(resource: JsonObject): Steps<Xml> {
  const { entry, ...rest } = resource;
  if (rest.resourceType !== 'Bundle' || rest.signature !== undefined) return writeXml(resource);
  return writeXml(rest, yield* writingEntries(entry));
}
