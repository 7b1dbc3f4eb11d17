// `$validate`: every finding that a write would meet, with nothing stored.
import { evaluating, gatherFor, TopicFailure } from '../../detector/detect.js';
import { loaded, type Lookup } from '../../detector/gather.js';
import { type JsonObject, objectOf, plainObject, writeJson } from '../../fhir/json.js';
import { asWarnings, distinct, type Finding, unreadable } from '../../fhir/outcome.js';
import { readChange, ruleOn } from '../../topics/ruling.js';
import type { Call, Route } from '../route.js';
import type { Uses } from '../services.js';
import { servedType } from './changes.js';
import { conformanceFindings } from './conformance.js';
import { referenceFindings } from './doubted-writes.js';
import { expectResource, partsOf } from './incoming.js';
import { outcomeOf } from './replies.js';

const NO_FINDINGS = 'No findings.';

/** The resource may come bare, or as the parameter `resource`. */
async function subjectOf(call: Call, type: string): Promise<JsonObject> {
  const body = await call.json();
  if (objectOf(body).resourceType !== 'Parameters') return expectResource(body, type);
  const parts = partsOf(body);
  if (parts.length > 1 || parts.some(({ name }) => name !== 'resource'))
    throw unreadable('$validate takes one parameter, resource; no mode or profile.', 'Parameters.parameter');
  return expectResource(parts[0]?.resource, type);
}

/** What the topics would make of the resource. Missing includes are warnings, since they may yet be published in time. */
async function topicFindings(
  { catalog, store }: Uses<'catalog' | 'store'>,
  tenant: string,
  type: string,
  text: string,
): Promise<Finding[]> {
  const focus = { ref: `${type}/new`, ...loaded(text) };
  const lookUp: Lookup = async (ref) => {
    const stored = await store.resources.read(tenant, ref);
    return stored.state === 'live' ? loaded(stored.text ?? '{}') : undefined;
  };
  try {
    const change = readChange({ previous: undefined, current: plainObject(text) });
    const topics = catalog.topicsOn(type);
    const rulings = topics.map((topic) => evaluating(topic, focus.ref, () => ruleOn(topic, change)));
    const gathered = await Promise.all(topics.map(async (topic) => gatherFor(topic, focus, catalog, lookUp)));
    // What a firing write lacks is among the profiles' findings already.
    const missed = rulings.flatMap(({ fires, findings }) =>
      findings.filter(({ code }) => !fires || code !== 'required'),
    );
    return [
      ...missed,
      ...referenceFindings(catalog, focus.ref, change),
      ...asWarnings(gathered.flatMap(({ findings }) => findings)),
    ];
  } catch (error) {
    if (error instanceof TopicFailure) return error.findings;
    throw error;
  }
}

export function validateRoutes(services: Uses<'catalog' | 'store' | 'registry'>): Route[] {
  return [
    {
      method: 'POST',
      path: '/fhir/Subscription/$validate',
      allow: ['subscriber'],
      summary: 'Check a Subscription without storing it',
      body: 'resource',
      handle: async (call) => {
        const { findings } = await services.registry.check(await subjectOf(call, 'Subscription'));
        return { body: outcomeOf(findings, NO_FINDINGS) };
      },
    },
    {
      method: 'POST',
      path: '/fhir/:type/$validate',
      allow: ['publisher'],
      summary: "Check a resource against the topics' profiles without storing it",
      body: 'resource',
      handle: async (call) => {
        const type = servedType(services.catalog, call.param('type'));
        const text = writeJson(await subjectOf(call, type));
        const findings = [
          ...conformanceFindings(services.catalog, text),
          ...(await topicFindings(services, call.principal.tenant, type, text)),
        ];
        return { body: outcomeOf(distinct(findings), NO_FINDINGS) };
      },
    },
  ];
}
