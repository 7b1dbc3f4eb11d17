// The parsed files of one topic, and the search parameters that they can name.
import { type ParameterDefinition, parameterDefinition, standardParameters } from '../search/parameters.js';
import { QueryError } from '../search/query.js';
import type { RulesFile, TopicFile } from './files.js';

/** What each part of a topic is compiled from. */
export interface TopicInput {
  file: TopicFile;
  rules: RulesFile;
  /** The FHIR bases whose absolute references name our own resources. */
  bases: readonly string[];
  warn: (message: string) => void;
}

/** A SearchParameter contained in the topic, or else one of R4's. A definition's URL outranks the name. */
export function findParameter({ file }: TopicInput, type: string, name: string, url?: string): ParameterDefinition {
  const contained = file.contained
    .filter(
      ({ resourceType, base }) => resourceType === 'SearchParameter' && Array.isArray(base) && base.includes(type),
    )
    .flatMap((resource) => {
      const { data } = parameterDefinition.safeParse(resource);
      return data ? [url === `#${String(resource.id)}` ? { ...data, url } : data] : [];
    });
  const known = [...contained, ...standardParameters(type)];
  const found = known.find((each) => url !== undefined && each.url === url) ?? known.find(({ code }) => code === name);
  if (!found) throw new QueryError(`${type} has no search parameter ${name}`);
  return found;
}
