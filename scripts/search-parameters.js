// Takes what the broker needs from the FHIR definitions, which are too large to install with it.
import { readJson } from '@medplum/definitions';
import { z } from 'zod';
import { fixedCodesByElement } from './fixed-codes.js';

const definitions = z.object({
  entry: z.array(
    z.object({
      resource: z.object({
        url: z.string(),
        version: z.string().optional(),
        code: z.string(),
        type: z.string(),
        base: z.array(z.string()),
        expression: z.string().optional(),
        target: z.array(z.string()).optional(),
      }),
    }),
  ),
});

/**
 * A parameter shared by several types has one branch for each, joined by `|`.
 * @type {(expression: string, type: string) => string}
 */
const branchesFor = (expression, type) =>
  expression
    .split(' | ')
    .filter((branch) => (/^\(?([A-Z]\w+)/.exec(branch)?.[1] ?? type) === type)
    .join(' | ');

/** @type {() => Record<string, object[]>} */
export const searchParametersByType = () => {
  /** @type {Record<string, object[]>} */
  const byType = {};
  const fixedCodes = fixedCodesByElement();
  for (const { resource } of definitions.parse(readJson('fhir/r4/search-parameters.json')).entry) {
    const { url, version, code, type, base, expression, target } = resource;
    if (version !== '4.0.1' || expression === undefined) continue;
    for (const owner of base) {
      const own = branchesFor(expression, owner);
      (byType[owner] ??= []).push({ url, code, type, target, expression: own, codes: fixedCodes.get(own) });
    }
  }
  return byType;
};
