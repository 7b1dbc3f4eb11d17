// Makes the table of R4's elements, which src/fhir/elements.ts reads, out of the StructureDefinitions.
import { readJson } from '@medplum/definitions';
import r4 from 'fhirpath/fhir-context/r4';
import { z } from 'zod';
import { boundElements } from './fixed-codes.js';

const elementDefinition = z.object({
  path: z.string(),
  min: z.number().optional(),
  max: z.string().optional(),
  contentReference: z.string().optional(),
  representation: z.array(z.string()).default([]),
  type: z
    .array(
      z.object({
        code: z.string(),
        extension: z.array(z.object({ url: z.string(), valueUrl: z.string().optional() })).default([]),
      }),
    )
    .default([]),
});
/** @typedef {z.output<typeof elementDefinition>} ElementDefinition */

const structureDefinition = z.object({
  type: z.string(),
  baseDefinition: z.string().optional(),
  differential: z.object({ element: z.array(elementDefinition) }),
});

const definesR4Type = z.object({
  resourceType: z.literal('StructureDefinition'),
  fhirVersion: z.literal('4.0.1'),
  kind: z.enum(['complex-type', 'resource']),
  derivation: z.literal('specialization').optional(),
});

/** @type {(file: string) => z.output<typeof structureDefinition>[]} */
const definitionsIn = (file) =>
  z
    .object({ entry: z.array(z.object({ resource: z.unknown() })) })
    .parse(readJson(`fhir/r4/${file}`))
    .entry.filter(({ resource }) => definesR4Type.safeParse(resource).success)
    .map(({ resource }) => structureDefinition.parse(resource));

/**
 * Medplum has added elements of its own and of R5. The FHIRPath engine's model, made from HL7's files, tells them apart.
 * @type {(element: ElementDefinition) => boolean}
 */
const isInR4 = ({ path }) =>
  [r4.path2Type, r4.pathsDefinedElsewhere, r4.choiceTypePaths].some((paths) => path.replace('[x]', '') in paths);

/** @type {(element: ElementDefinition) => string | undefined} */
const inlineBase = ({ type }) => type.find(({ code }) => code === 'BackboneElement' || code === 'Element')?.code;

/**
 * A structure that is defined in place goes by its path. Medplum has also narrowed a type, so the model has the last word.
 * @type {(element: ElementDefinition) => string[]}
 */
const typesOf = (element) => {
  const { path, contentReference, type } = element;
  if (contentReference !== undefined) return [contentReference.slice(1)];
  if (inlineBase(element) !== undefined) return [path];
  // R4's prose makes it an id; its definition says string.
  if (path === 'Resource.id') return ['id'];
  if (r4.path2Type[path] === 'Resource') return ['Resource'];
  return type.map(({ code, extension }) => extension.find(({ url }) => url.endsWith('-fhir-type'))?.valueUrl ?? code);
};

/** @type {<T extends { code: string }>(codings: T[]) => T | undefined} */
const leastTelling = (codings) => codings.find(({ code }) => code === 'unknown') ?? codings[0];

/**
 * Each structure with its base and its own elements, in order. It is made from the differentials, which are smaller
 * than the snapshots, and in which Medplum has replaced nothing.
 * @type {() => Record<string, { base: string | undefined, elements: object[] }>}
 */
export const elementTable = () => {
  /** @type {ReturnType<typeof elementTable>} */
  const table = {};
  const files = ['profiles-types.json', 'profiles-resources.json'];
  const definitions = files.flatMap(definitionsIn);
  const allowed = new Map(boundElements(...files).map(({ path, codings }) => [path, codings]));
  for (const { type, baseDefinition, differential } of definitions) {
    table[type] = { base: baseDefinition?.split('/').at(-1), elements: [] };
    for (const element of differential.element.slice(1).filter(isInR4)) {
      const { path, min, max, representation } = element;
      const base = inlineBase(element);
      if (base !== undefined) table[path] = { base, elements: [] };
      table[path.slice(0, path.lastIndexOf('.'))]?.elements.push({
        name: path.slice(path.lastIndexOf('.') + 1),
        types: typesOf(element),
        required: min === 1 || undefined,
        sampleCoding: min === 1 ? leastTelling(allowed.get(path) ?? []) : undefined,
        repeats: max === '*' || undefined,
        attribute: representation.includes('xmlAttr') || undefined,
      });
    }
  }
  return table;
};
