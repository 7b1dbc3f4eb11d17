// Turns FHIR XML into the JSON that says the same. A flaw that JSON can hold is kept, so that one set of rules judges both formats.
import { type Field, type Structure, structureOf, structureOfResource } from '../elements.js';
import { type JsonObject, objectOf, readingJson } from '../json.js';
import { type Finding, problem, quoted, Refusal, tooLarge, unreadable, warning } from '../outcome.js';
import { PRIMITIVES } from '../primitives.js';
import { atOnce, inTurns, type Steps } from '../steps.js';
import { decodeXml } from './decode.js';
import { narrativeForJson } from './narrative.js';
import { FHIR_NAMESPACE, isElement, parsing, XHTML_NAMESPACE, type XmlAttribute, type XmlElement } from './tree.js';

const SCHEMA_INSTANCE = 'http://www.w3.org/2001/XMLSchema-instance';
const JSON_NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/;
const MAX_WARNINGS = 20;
/** So little is read in a moment, and so does not wait behind a large Bundle. */
const AT_ONCE_BYTES = 256 * 1024;

/** A key, and its value as JSON text. Text keeps a decimal's digits, and lets `readJson` apply its limits. */
type Member = [key: string, json: string];

function objectText(members: Member[]): string {
  return `{${members.map(([key, json]) => `${JSON.stringify(key)}:${json}`).join()}}`;
}

/** Nothing if no item has anything to say. In an array, `null` keeps the place of one that has not. */
function memberOf(key: string, items: (string | undefined)[], isArray: boolean): Member[] {
  if (items.every((item) => item === undefined)) return [];
  const listed = items.map((item) => item ?? 'null').join();
  return [[key, isArray ? `[${listed}]` : listed]];
}

function refusal({ line }: XmlElement, place: string, rule: string): Refusal {
  return unreadable(`${place}, at line ${line}, ${rule}.`, place);
}

/** A hint at a schema's file says nothing about the resource. */
function contentAttributes({ attributes }: XmlElement): XmlAttribute[] {
  return attributes.filter(({ uri, local }) => uri !== SCHEMA_INSTANCE || !/schemaLocation$/i.test(local));
}

function isValue({ uri, local }: XmlAttribute): boolean {
  return uri === '' && local === 'value';
}

function childrenOf(element: XmlElement, place: string): XmlElement[] {
  if (element.children.every(isElement)) return element.children;
  throw refusal(element, place, 'has text between its tags; in FHIR, a value stands in the attribute "value"');
}

/** One walk through a document. Its messages name places and never quote a value. */
class Reader {
  readonly warnings: Finding[] = [];
  private readonly readAhead = new Map<XmlElement, string>();

  constructor(private readonly source: string) {}

  /** Only a Bundle can be large, so the pauses are between its entries. */
  *document(root: XmlElement): Steps<string> {
    const isBundle = root.local === 'Bundle' && root.uri === FHIR_NAMESPACE;
    const entries = isBundle ? childrenOf(root, 'Bundle').filter(({ local }) => local === 'entry') : [];
    for (const [index, entry] of entries.entries()) {
      this.readAhead.set(entry, this.complex(entry, 'Bundle.entry', `Bundle.entry[${index}]`));
      yield;
    }
    return this.resource(root);
  }

  private resource(element: XmlElement, outerPlace?: string): string {
    const { local: resourceType, uri } = element;
    const structure = structureOfResource({ resourceType });
    const place = outerPlace ?? (structure ? resourceType : 'Resource');
    if (uri !== FHIR_NAMESPACE) throw refusal(element, place, `needs the namespace xmlns="${FHIR_NAMESPACE}"`);
    if (!structure) this.warn(element, place, `is of the type ${quoted(resourceType)}, which R4 does not have`);
    // Whatever its type, a resource has its narrative, its extensions and what it contains in the same form.
    const members = this.members(
      element,
      contentAttributes(element),
      structure ?? structureOf('DomainResource'),
      place,
    );
    if (members.some(([key]) => key === 'resourceType'))
      throw refusal(element, place, 'cannot have a resourceType; its tag names the type');
    return objectText([['resourceType', JSON.stringify(resourceType)], ...members]);
  }

  /** Without a structure, the element is not one of R4's, and anything goes. */
  private members(
    element: XmlElement,
    attributes: XmlAttribute[],
    structure: Structure | undefined,
    place: string,
  ): Member[] {
    const byName = new Map<string, [XmlElement, ...XmlElement[]]>();
    for (const child of childrenOf(element, place)) {
      const namesakes = byName.get(child.local);
      if (namesakes) namesakes.push(child);
      else byName.set(child.local, [child]);
    }
    const ofAttributes = attributes.map(({ uri, local, value }): Member => {
      const isAllowed = structure ? structure.fields.get(local)?.element.attribute : !byName.has(local);
      if (uri !== '' || !isAllowed) throw refusal(element, place, `cannot have the attribute ${quoted(local)}`);
      return [local, JSON.stringify(value)];
    });
    const ofChildren = [...byName].flatMap(([name, namesakes]) => {
      const field = structure?.fields.get(name);
      if (field) return this.known(name, namesakes, field, `${place}.${name}`);
      if (structure && structure !== structureOf('DomainResource'))
        this.warn(namesakes[0], place, `has the element ${quoted(name)}, which R4 does not have there`);
      const items = namesakes.map((child) => this.unknown(child, place));
      return memberOf(name, items, items.length > 1);
    });
    return [...ofAttributes, ...ofChildren];
  }

  private known(name: string, elements: [XmlElement, ...XmlElement[]], field: Field, place: string): Member[] {
    const { type, element: definition } = field;
    const [first, second] = elements;
    if (definition.attribute) throw refusal(first, place, 'must be an attribute, not an element');
    if (second && !definition.repeats) this.warn(second, place, 'may stand only once');
    const namespace = type === 'xhtml' ? XHTML_NAMESPACE : FHIR_NAMESPACE;
    const stranger = elements.find(({ uri }) => uri !== namespace);
    if (stranger) throw refusal(stranger, place, `needs the namespace xmlns="${namespace}"`);

    const isArray = definition.repeats || second !== undefined;
    const each = (read: (element: XmlElement, at: string) => string | undefined): (string | undefined)[] =>
      elements.map((element, index) => read(element, isArray ? `${place}[${index}]` : place));
    if (type === 'xhtml' || !PRIMITIVES.has(type)) {
      const items = each((element, at) => this.readAhead.get(element) ?? this.complex(element, type, at));
      return memberOf(name, items, isArray);
    }
    const values = each((element, at) => this.primitive(element, type, at) ?? (isArray ? 'null' : undefined));
    const extras = each((element, at) => this.extras(element, at));
    return [...memberOf(name, values, isArray), ...memberOf(`_${name}`, extras, isArray)];
  }

  private complex(element: XmlElement, type: string, place: string): string {
    if (type === 'xhtml') return JSON.stringify(narrativeForJson(element, this.source));
    const attributes = contentAttributes(element);
    if (type !== 'Resource') return objectText(this.members(element, attributes, structureOf(type), place));
    const [only, ...others] = childrenOf(element, place);
    if (only && others.length + attributes.length === 0) return this.resource(only, place);
    throw refusal(element, place, 'must hold exactly one resource, and nothing else');
  }

  private primitive(element: XmlElement, type: string, place: string): string | undefined {
    const text = element.attributes.find(isValue)?.value;
    const kind = PRIMITIVES.get(type)?.kind;
    if (text === undefined) return undefined;
    if (kind === 'string') return JSON.stringify(text);
    // R4 allows a sign on this one type, and JSON on none.
    const literal = type === 'positiveInt' ? text.replace(/^\+/, '') : text;
    if (kind === 'boolean' ? literal === 'true' || literal === 'false' : JSON_NUMBER.test(literal)) return literal;
    this.warn(element, place, kind === 'boolean' ? 'must be true or false' : 'must be a number, such as 1 or 0.5');
    return JSON.stringify(text);
  }

  /** A primitive's id and extensions. One that has nothing at all is kept as empty, for the checks to find. */
  private extras(element: XmlElement, place: string): string | undefined {
    const attributes = contentAttributes(element);
    const others = attributes.filter((attribute) => !isValue(attribute));
    const members = this.members(element, others, structureOf('Element'), place);
    return members.length === 0 && attributes.length > 0 ? undefined : objectText(members);
  }

  /** Its type and cardinality are unknown, so a value becomes a string, and only several become an array. */
  private unknown(element: XmlElement, place: string): string {
    const { local, uri } = element;
    // In JSON, a name with an underscore would pass for the extensions of another element.
    if (uri !== FHIR_NAMESPACE || local.startsWith('_'))
      throw refusal(
        element,
        place,
        `has the element ${quoted(local)}, which cannot be FHIR's by its name or namespace`,
      );
    const members = this.members(element, contentAttributes(element), undefined, place);
    const [first] = members;
    return first && members.length === 1 && element.attributes.some(isValue) ? first[1] : objectText(members);
  }

  private warn({ line }: XmlElement, place: string, fault: string): void {
    if (this.warnings.length < MAX_WARNINGS)
      this.warnings.push(warning('structure', `${place}, at line ${line}, ${fault}.`, place));
  }
}

export interface XmlReading {
  /** With its exact numbers. */
  resource: JsonObject;
  warnings: Finding[];
}

function* withinLimits(json: string, maxBytes: number): Steps<JsonObject> {
  try {
    if (Buffer.byteLength(json) > maxBytes) throw tooLarge(`The JSON has over ${maxBytes} bytes.`);
    return objectOf(yield* readingJson(json));
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    const message = `XML is kept as JSON, and this passes a limit in that form. ${error.message}`;
    throw new Refusal(error.status, [problem('too-long', message)]);
  }
}

function* reading(bytes: Buffer, charset: string | undefined, maxBytes: number): Steps<XmlReading> {
  const { text, warnings } = decodeXml(bytes, charset);
  const reader = new Reader(text);
  const json = yield* reader.document(yield* parsing(text));
  yield;
  return { resource: yield* withinLimits(json, maxBytes), warnings: [...warnings, ...reader.warnings] };
}

/** Refuses what is not well-formed, and what would be lost: stray text, attributes and namespaces. */
export function readXml(bytes: Buffer, charset?: string, maxBytes = Infinity): XmlReading {
  return atOnce(reading(bytes, charset, maxBytes));
}

/** The same for a server, which has other work to do during the seconds that a full Bundle takes. */
export async function readXmlInTurns(
  bytes: Buffer,
  charset: string | undefined,
  maxBytes: number,
): Promise<XmlReading> {
  const steps = reading(bytes, charset, maxBytes);
  return bytes.length <= AT_ONCE_BYTES ? atOnce(steps) : inTurns(steps);
}
