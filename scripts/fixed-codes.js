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

/**
 * Each element of these files that has a required ValueSet which lists its codes.
 * @type {(...files: string[]) => { path: string, type: string | undefined, codings: { system?: string, code: string }[] }[]}
 */
export const boundElements = (...files) => {
  const byUrl = new Map(resourcesIn('valuesets.json').map((each) => [each.url, each]));
  const elements = files.flatMap(resourcesIn).flatMap(({ differential }) => differential?.element ?? []);
  return elements.flatMap(({ path, type, binding }) => {
    if (binding?.strength !== 'required') return [];
    const parts = byUrl.get(binding.valueSet?.split('|')[0])?.compose?.include ?? [];
    const lists = parts.map(({ system, concept }) =>
      codesIn(concept ?? byUrl.get(system ?? '')?.concept ?? []).map((code) => ({ system, code })),
    );
    // A system such as that of media types lists no codes.
    const isListed = lists.length > 0 && lists.every((list) => list.length > 0);
    return isListed ? [{ path, type: type[0]?.code, codings: lists.flat() }] : [];
  });
};

/** @type {() => Map<string, string[]>} */
export const fixedCodesByElement = () =>
  new Map(
    boundElements('profiles-resources.json')
      .filter(({ type }) => type === 'code')
      .map(({ path, codings }) => [path, codings.map(({ code }) => code)]),
  );
