// Finds the keys of a topic's files that nothing reads. A misspelt criterion would let a topic fire on every change.
import { z } from 'zod';
import { nearest } from '../config/nearest.js';
import { isObject } from '../fhir/json.js';
import { quoted } from '../fhir/outcome.js';

const OF_ANY_ELEMENT = ['id', 'extension', 'description'];

/** SubscriptionTopic's elements in R4B and R5 that change nothing for the broker, by their parent. */
export const DESCRIPTIVE_ELEMENTS = new Map(
  Object.entries({
    '': `meta implicitRules language text identifier name versionAlgorithm versionAlgorithmString versionAlgorithmCoding
      derivedFrom status experimental date publisher contact useContext jurisdiction purpose copyright copyrightLabel approvalDate
      lastReviewDate effectivePeriod`,
    resourceTrigger: '',
    queryCriteria: '',
    canFilterBy: '',
    notificationShape: '',
  }).map(([parent, names]) => [parent, [...OF_ANY_ELEMENT, ...(names.match(/\S+/g) ?? [])]]),
);

export interface UnknownKey {
  path: (string | number)[];
  value: unknown;
  /** The key that it is probably a slip for. */
  meant: string | undefined;
  /** That key is there too, so this one is a leftover. */
  isBesideMeant: boolean;
}

export function describeKey({ path, meant }: UnknownKey): string {
  return `the key ${quoted(path.join('.'))} is unknown${meant === undefined ? '' : ` (did you mean ${meant}?)`}`;
}

/** Each key that is neither in the schema nor among the harmless ones of its parent. */
export function unknownKeys(
  schema: unknown,
  value: unknown,
  harmless = new Map<string, string[]>(),
  path: (string | number)[] = [],
): UnknownKey[] {
  if (schema instanceof z.ZodDefault || schema instanceof z.ZodOptional) {
    return unknownKeys(schema.unwrap(), value, harmless, path);
  }
  if (schema instanceof z.ZodArray && Array.isArray(value)) {
    return value.flatMap((item, index) => unknownKeys(schema.element, item, harmless, [...path, index]));
  }
  if (!(schema instanceof z.ZodObject) || schema.def.catchall instanceof z.ZodUnknown || !isObject(value)) return [];
  const read = new Map<string, unknown>(Object.entries(schema.shape));
  const others = harmless.get(path.findLast((step) => typeof step === 'string') ?? '');
  const known = [...read.keys(), ...(others ?? [])];
  return Object.entries(value).flatMap(([key, child]) => {
    if (read.has(key)) return unknownKeys(read.get(key), child, harmless, [...path, key]);
    // FHIR keeps a primitive's extensions under its name with an underscore.
    if (others && known.includes(key.replace(/^_/, ''))) return [];
    const near = nearest(key, known);
    const meant = near && near.edits <= Math.max(2, key.length / 3) ? near.name : undefined;
    return { path: [...path, key], value: child, meant, isBesideMeant: meant !== undefined && meant in value };
  });
}
