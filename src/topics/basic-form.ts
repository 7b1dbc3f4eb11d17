// R4 has no SubscriptionTopic, so its guides wrap one in a Basic, with an extension for each element. This converts both ways.
import { isObject, type JsonObject, objectOf, objectsOf, textOf } from '../fhir/json.js';
import { quoted } from '../fhir/outcome.js';
import { listOf } from '../fhir/tidy.js';

export const TOPIC_CODE = { system: 'http://hl7.org/fhir/fhir-types', code: 'SubscriptionTopic' };

const SERVED_AS = 'http://hl7.org/fhir/5.0/StructureDefinition/extension-SubscriptionTopic.';
const CROSS_VERSION =
  /^http:\/\/hl7\.org\/fhir\/(?:5\.0|4\.3)\/StructureDefinition\/extension-SubscriptionTopic\.(?:\w+\.)*(\w+)$/;
/** The Backport guide's newer examples give `url` and `status` so. */
const OF_ARTIFACT = /^http:\/\/hl7\.org\/fhir\/StructureDefinition\/artifact-(\w+)$/;

/** By element: the type of its value, or its own elements. One that repeats stands in an array. */
interface Layout {
  [element: string]: string | Layout | [string | Layout];
}

/** SubscriptionTopic in R5, which has all that R4B has. */
const TOPIC_LAYOUT: Layout = {
  url: 'Uri',
  identifier: ['Identifier'],
  version: 'String',
  versionAlgorithm: 'String',
  name: 'String',
  title: 'String',
  derivedFrom: ['Canonical'],
  status: 'Code',
  experimental: 'Boolean',
  date: 'DateTime',
  publisher: 'String',
  contact: ['ContactDetail'],
  description: 'Markdown',
  useContext: ['UsageContext'],
  jurisdiction: ['CodeableConcept'],
  purpose: 'Markdown',
  copyright: 'Markdown',
  copyrightLabel: 'String',
  approvalDate: 'Date',
  lastReviewDate: 'Date',
  effectivePeriod: 'Period',
  resourceTrigger: [
    {
      description: 'Markdown',
      resource: 'Uri',
      supportedInteraction: ['Code'],
      queryCriteria: {
        previous: 'String',
        resultForCreate: 'Code',
        current: 'String',
        resultForDelete: 'Code',
        requireBoth: 'Boolean',
      },
      fhirPathCriteria: 'String',
    },
  ],
  eventTrigger: [{ description: 'Markdown', event: 'CodeableConcept', resource: 'Uri' }],
  canFilterBy: [
    {
      description: 'Markdown',
      resource: 'Uri',
      filterParameter: 'String',
      filterDefinition: 'Uri',
      comparator: ['Code'],
      modifier: ['Code'],
    },
  ],
  notificationShape: [{ resource: 'Uri', include: ['String'], revInclude: ['String'] }],
};

const COMPLEX_TYPES = ['Identifier', 'ContactDetail', 'UsageContext', 'CodeableConcept', 'Period'];

export function isWrappedTopic({ resourceType, code }: JsonObject): boolean {
  const codings = objectsOf(objectOf(code).coding);
  return (
    resourceType === 'Basic' &&
    codings.some((each) => each.system === TOPIC_CODE.system && each.code === TOPIC_CODE.code)
  );
}

/** Nothing for an extension that is somebody else's. */
function elementNamed(url: string, layout: Layout): string | undefined {
  const ofArtifact = OF_ARTIFACT.exec(url)?.[1];
  if (ofArtifact !== undefined) return Object.hasOwn(layout, ofArtifact) ? ofArtifact : undefined;
  // A URL that misses by a little stays, so that it is reported as an unknown key.
  return (
    CROSS_VERSION.exec(url)?.[1] ??
    (!url.includes(':') || /SubscriptionTopic\./i.test(url) ? url.split('.').at(-1) : undefined)
  );
}

function valueIn(extension: JsonObject, layout: string | Layout | undefined): unknown {
  const value = Object.entries(extension).find(([key]) => /^value[A-Z]/.test(key))?.[1];
  if (value !== undefined) return value;
  // `null` is of the wrong kind for any element, so one that has lost its value is not taken for absent.
  return extension.extension === undefined ? null : elementsIn(extension, typeof layout === 'object' ? layout : {});
}

function elementsIn({ extension, modifierExtension }: JsonObject, layout: Layout): JsonObject {
  const modifiers = objectsOf(listOf(modifierExtension));
  const values = new Map<string, unknown[]>();
  for (const each of [...objectsOf(listOf(extension)), ...modifiers]) {
    const url = textOf(each.url) ?? '';
    const name = elementNamed(url, layout);
    if (name === undefined && modifiers.includes(each))
      throw new Error(`the modifier extension ${quoted(url)} is not understood`);
    if (name === undefined) continue;
    const [own] = [Object.hasOwn(layout, name) ? layout[name] : undefined].flat();
    values.set(name, [...(values.get(name) ?? []), valueIn(each, own)]);
  }
  return Object.fromEntries(
    [...values].map(([name, all]) => [name, Array.isArray(layout[name]) || all.length > 1 ? all : all[0]]),
  );
}

export function unwrapped(basic: JsonObject): JsonObject {
  return { resourceType: 'SubscriptionTopic', contained: basic.contained, ...elementsIn(basic, TOPIC_LAYOUT) };
}

function valueInLayout(value: unknown, type: string | Layout): unknown {
  if (typeof type === 'object') return isObject(value) ? inLayout(value, type) : value;
  if (COMPLEX_TYPES.includes(type)) return value;
  // A primitive with an id or an extension has been read as an object.
  const text = isObject(value) ? value.value : value;
  return type === 'Boolean' && (text === 'true' || text === 'false') ? text === 'true' : text;
}

/** For a SubscriptionTopic from XML, of which R4's tables know neither what repeats nor what is a boolean. */
export function inLayout(elements: JsonObject, layout = TOPIC_LAYOUT): JsonObject {
  const shaped = Object.entries(elements).map(([name, value]): [string, unknown] => {
    const entry = Object.hasOwn(layout, name) ? layout[name] : undefined;
    if (Array.isArray(entry)) return [name, listOf(value).map((item) => valueInLayout(item, entry[0]))];
    return [name, entry === undefined || Array.isArray(value) ? value : valueInLayout(value, entry)];
  });
  return Object.fromEntries(shaped);
}

function isOfKind(value: unknown, type: string): boolean {
  if (COMPLEX_TYPES.includes(type)) return isObject(value);
  return type === 'Boolean' ? typeof value === 'boolean' : typeof value === 'string' && value !== '';
}

/** Nothing has checked the elements that only describe a topic, so one of the wrong kind is left out. */
function extensionsFor(elements: JsonObject, layout: Layout, prefix = ''): JsonObject[] {
  return Object.entries(layout).flatMap(([name, entry]) => {
    const own = Array.isArray(entry) ? entry[0] : entry;
    const absence = elements[`_${name}`];
    if (own === 'String' && elements[name] === undefined && isObject(absence))
      return [{ url: prefix + name, _valueString: absence }];
    return listOf(elements[name]).flatMap((value): JsonObject[] => {
      if (typeof own === 'string') return isOfKind(value, own) ? [{ url: prefix + name, [`value${own}`]: value }] : [];
      const extension = extensionsFor(objectOf(value), own);
      return extension.length > 0 ? [{ url: prefix + name, extension }] : [];
    });
  });
}

export function wrapped(id: string, { status, ...elements }: JsonObject, contained: JsonObject[]): JsonObject {
  // R4 wants each contained resource to be referred to, and an include or a query names none.
  const uses = contained.map((each) => ({
    url: 'urn:maia-broker:StructureDefinition:topic-uses',
    valueReference: { reference: `#${String(each.id)}` },
  }));
  return {
    resourceType: 'Basic',
    id,
    contained: contained.length > 0 ? contained : undefined,
    extension: [...extensionsFor(elements, TOPIC_LAYOUT, SERVED_AS), ...uses],
    modifierExtension: extensionsFor({ status: textOf(status) ?? 'active' }, TOPIC_LAYOUT, SERVED_AS),
    code: { coding: [TOPIC_CODE] },
  };
}
