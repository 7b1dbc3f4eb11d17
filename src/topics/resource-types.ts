// Works out which resource type a topic means where it gives a URL, which may be that of a profile.
import { structureOfResource } from '../fhir/elements.js';
import type { TopicFile } from './files.js';
import type { TopicInput } from './input.js';

function isType(name: string): boolean {
  return structureOfResource({ resourceType: name }) !== undefined;
}

/** Of `List?code=folder`, `List.code=folder` or `List:subject`. */
function typesOpening(texts: (string | undefined)[]): string[] {
  return texts.flatMap((text) => /^\/?([A-Z]\w+)[?.:]/.exec(text ?? '')?.[1] ?? []).filter(isType);
}

/** The types that the topic's own queries and includes give a profile. */
function typesImplied({ resourceTrigger, eventTrigger, notificationShape }: TopicFile, profile: string): Set<string> {
  const triggers = [...resourceTrigger, ...eventTrigger];
  const ownShapes = notificationShape.filter(({ resource }) => resource === profile);
  // Where nothing else can be the focus, a shape that goes by another name is the profile's too.
  const isOnlyFocus = triggers.every(({ resource }) => resource === profile);
  const shapes = ownShapes.length === 0 && isOnlyFocus ? notificationShape : ownShapes;
  const queries = resourceTrigger
    .filter(({ resource }) => resource === profile)
    .flatMap(({ queryCriteria }) => [queryCriteria?.previous, queryCriteria?.current]);
  return new Set(typesOpening([...queries, ...shapes.flatMap(({ include }) => include)]));
}

function typeNamed({ file, rules, definitions }: TopicInput, name: string): string | undefined {
  const url = name.replace(/\|.*/, '');
  const declared = definitions.typeOfProfile(url) ?? rules.profileTypes[name] ?? rules.profileTypes[url];
  if (declared !== undefined) return declared;
  const last = url.slice(url.lastIndexOf('/') + 1);
  if (isType(last) || !url.includes(':') || /\/fhir\/StructureDefinition\/(Domain)?Resource$/.test(url)) return last;
  const [only, ...others] = typesImplied(file, name);
  return others.length === 0 ? only : undefined;
}

export function unknownProfile(url: string): string {
  return `the type of ${url} is not known; put its StructureDefinition beside the topic, or name the type in rules.json, as "profileTypes": { "${url}": "TYPE" }`;
}

/** A URL whose type cannot be told stays as it is, for whichever part meets it to complain of. */
export function withTypes(input: TopicInput): TopicFile {
  const { file } = input;
  const typed = <Part extends { resource: string }>(parts: Part[]): Part[] =>
    parts.map((part) => ({ ...part, resource: typeNamed(input, part.resource) ?? part.resource }));
  return {
    ...file,
    resourceTrigger: typed(file.resourceTrigger),
    eventTrigger: typed(file.eventTrigger),
    canFilterBy: typed(file.canFilterBy),
    notificationShape: typed(file.notificationShape),
  };
}
