import { gather, loaded } from '../../detector/gather.js';
import { type JsonObject, objectOf, objectsOf, writeJson } from '../../fhir/json.js';
import type { Finding } from '../../fhir/outcome.js';
import type { Call, Route } from '../route.js';
import type { Services } from '../services.js';
import { asWarnings, departures, servedType } from './changes.js';
import { expectResource } from './incoming.js';
import { outcomeOf } from './replies.js';

const NO_FINDINGS = 'No findings.';

/** The resource may come bare, or as the parameter `resource`. */
async function subjectOf(call: Call, type: string): Promise<JsonObject> {
  const body = await call.json();
  const { resourceType, parameter } = objectOf(body);
  return expectResource(
    resourceType === 'Parameters' ? objectsOf(parameter).find(({ name }) => name === 'resource')?.resource : body,
    type,
  );
}

/** They are only warnings here, because what is missing may yet be published before the resource fires. */
async function missingIncludes(
  { catalog, store }: Services,
  tenant: string,
  type: string,
  text: string,
): Promise<Finding[]> {
  const required = catalog.topics
    .flatMap(({ includes }) => includes)
    .filter((include) => include.required && include.type === type);
  const { findings } = await gather({ ref: `${type}/new`, ...loaded(text) }, required, catalog.bases, async (ref) => {
    const stored = await store.resources.read(tenant, ref);
    return stored.state === 'live' ? loaded(stored.text ?? '{}') : undefined;
  });
  return asWarnings(findings);
}

export function validateRoutes(services: Services): Route[] {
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
        const findings = departures(services.catalog, text);
        // References are not followed through elements of the wrong shape.
        if (!findings.some(({ code, severity }) => code === 'structure' && severity === 'error')) {
          findings.push(...(await missingIncludes(services, call.principal.tenant, type, text)));
        }
        return { body: outcomeOf(findings, NO_FINDINGS) };
      },
    },
  ];
}
