// R4's structures, as the build has extracted them: each one's elements in order, with type and cardinality.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { z } from 'zod';
import { type JsonObject, plainObject } from './json.js';

const elementRow = z.object({
  /** That of a choice ends in `[x]`. */
  name: z.string(),
  /** Primitives, `xhtml` among them, begin in lower case. A structure that is defined in place goes by its path. */
  types: z.array(z.string()),
  required: z.boolean().default(false),
  /** For a required element whose codes R4 fixes: one of them, for an invented resource. */
  sampleCoding: z.object({ system: z.string(), code: z.string() }).optional(),
  repeats: z.boolean().default(false),
  /** In XML it is an attribute, and so it can have no extensions. */
  attribute: z.boolean().default(false),
});
const structureRow = z.object({ base: z.string().optional(), elements: z.array(elementRow) });

export type ElementDefinition = z.output<typeof elementRow>;

/** What one JSON key stands for: an element, in one of its types. */
export interface Field {
  element: ElementDefinition;
  type: string;
  /** The element's place among those of its structure. */
  position: number;
}

export interface Structure {
  /** The type from which it inherits. */
  base: string | undefined;
  /** In the order that XML demands, inherited ones first. */
  elements: ElementDefinition[];
  fields: Map<string, Field>;
}

let table: JsonObject | undefined;
const structures = new Map<string, Structure>();

function readTable(): JsonObject {
  const root = dirname(createRequire(import.meta.url).resolve('maia-broker/package.json'));
  return plainObject(readFileSync(join(root, 'dist', 'elements.json'), 'utf8'));
}

function fieldsOf(element: ElementDefinition, position: number): [string, Field][] {
  return element.types.map((type) => [
    element.name.replace('[x]', type.charAt(0).toUpperCase() + type.slice(1)),
    { element, type, position },
  ]);
}

/** Nothing for a primitive, or for a name that R4 does not have. */
export function structureOf(type: string): Structure | undefined {
  const known = structures.get(type);
  if (known) return known;
  table ??= readTable();
  if (!Object.hasOwn(table, type)) return undefined;
  const { base, elements: own } = structureRow.parse(table[type]);
  const elements = [...(structureOf(base ?? '')?.elements ?? []), ...own];
  const structure = { base, elements, fields: new Map(elements.flatMap(fieldsOf)) };
  structures.set(type, structure);
  return structure;
}

/** Nothing unless its `resourceType` is one of R4's. */
export function structureOfResource({ resourceType }: JsonObject): Structure | undefined {
  if (typeof resourceType !== 'string' || resourceType === 'DomainResource') return undefined;
  const structure = structureOf(resourceType);
  return structure?.base?.endsWith('Resource') ? structure : undefined;
}
