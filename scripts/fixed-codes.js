// Works out which codes R4 allows in each element of type `code`, where a required ValueSet lists them.
import { readJson } from '@medplum/definitions';
import { z } from 'zod';

const concept = z.object({
  code: z.string(),
  get concept() {
    return z.array(concept).optional();
  },
});
const include = z.object({ system: z.string().optional(), concept: z.array(concept).optional() });
const element = z.object({
  path: z.string(),
  type: z.array(z.object({ code: z.string() })).default([]),
  binding: z.object({ strength: z.string(), valueSet: z.string().optional() }).optional(),
});
const resource = z.object({
  url: z.string().optional(),
  concept: z.array(concept).optional(),
  compose: z.object({ include: z.array(include) }).optional(),
  differential: z.object({ element: z.array(element) }).optional(),
});

/** @type {(file: string) => z.output<typeof resource>[]} */
const resourcesIn = (file) =>
  z
    .object({ entry: z.array(z.object({ resource })) })
    .parse(readJson(`fhir/r4/${file}`))
    .entry.map((entry) => entry.resource);

/** @type {(concepts: z.output<typeof concept>[]) => string[]} */
const codesIn = (concepts) => concepts.flatMap((each) => [each.code, ...codesIn(each.concept ?? [])]);

/** @type {() => Map<string, string[]>} */
export const fixedCodesByElement = () => {
  const byUrl = new Map(resourcesIn('valuesets.json').map((each) => [each.url, each]));
  const elements = resourcesIn('profiles-resources.json').flatMap(({ differential }) => differential?.element ?? []);
  /** @type {Map<string, string[]>} */
  const fixed = new Map();
  for (const { path, type, binding } of elements) {
    if (type[0]?.code !== 'code' || binding?.strength !== 'required') continue;
    const parts = byUrl.get(binding.valueSet?.split('|')[0])?.compose?.include ?? [];
    const lists = parts.map((part) => part.concept ?? byUrl.get(part.system ?? '')?.concept);
    // A system such as that of media types lists no codes.
    if (lists.length > 0 && lists.every((list) => list !== undefined)) fixed.set(path, lists.flatMap(codesIn));
  }
  return fixed;
};
