// Tells FHIR clients what is served, as a CapabilityStatement.
import type { CapabilityStatementRestResource, CapabilityStatementRestResourceInteraction } from 'fhir/r4.js';
import { VERSION } from '../../config/package.js';
import { BACKPORT, backport, FHIR_JSON, FHIR_XML } from '../../fhir/backport.js';
import type { Pack } from '../../topics/packs.js';
import type { Route } from '../route.js';
import type { Uses } from '../services.js';
import { SEARCH_PARAMETERS } from './subscription-search.js';
import { TOPIC_SEARCH_PARAMETERS } from './topic-route.js';

/** The types that are served are known only at run time. */
type ResourceEntry = Omit<CapabilityStatementRestResource, 'type'> & { type: string };
type Interaction = CapabilityStatementRestResourceInteraction['code'];

const INTERACTIONS: Record<string, Interaction> = {
  'POST ': 'create',
  'GET ': 'search-type',
  'GET /:id': 'read',
  'GET /:id/_history/:version': 'vread',
  'PUT /:id': 'update',
  'DELETE /:id': 'delete',
};

const STANDARD_OPERATIONS: Record<string, string> = {
  status: `${BACKPORT}/OperationDefinition/backport-subscription-status`,
  events: `${BACKPORT}/OperationDefinition/backport-subscription-events`,
  'get-ws-binding-token': `${BACKPORT}/OperationDefinition/backport-subscription-get-ws-binding-token`,
  everything: 'http://hl7.org/fhir/OperationDefinition/Patient-everything',
  validate: 'http://hl7.org/fhir/OperationDefinition/Resource-validate',
};

/** Each route of a type, as `METHOD /rest/of/path`. */
function routesOf(type: string, routes: Route[]): string[] {
  return routes.flatMap(({ method, path }) => {
    const [, owner, rest] = /^\/fhir\/([^/]+)(.*)$/.exec(path) ?? [];
    return owner === type || (owner === ':type' && type !== 'Subscription') ? `${method} ${rest}` : [];
  });
}

function describe(type: string, routes: Route[]): ResourceEntry {
  const own = routesOf(type, routes);
  const operations = new Set(own.flatMap((route) => route.split('$').slice(1)));
  return {
    type,
    interaction: own.flatMap((route) => INTERACTIONS[route] ?? []).map((code) => ({ code })),
    versioning: 'versioned-update',
    readHistory: false,
    updateCreate: type !== 'Subscription',
    conditionalCreate: type === 'Subscription',
    conditionalRead: type === 'Subscription' ? 'not-supported' : 'not-match',
    conditionalUpdate: own.includes('PUT '),
    conditionalDelete: 'not-supported',
    searchParam: type === 'Basic' ? TOPIC_SEARCH_PARAMETERS : undefined,
    operation: [...operations].map((name) => ({
      name,
      definition: STANDARD_OPERATIONS[name] ?? `urn:maia-broker:OperationDefinition:${name}`,
    })),
  };
}

/** A profile may be of a type that is only sent, as a notification's Bundle is. */
function withProfiles(served: ResourceEntry[], packs: Pack[]): ResourceEntry[] {
  const entries = new Map(served.map((entry) => [entry.type, entry]));
  for (const [type, profile] of packs.flatMap(({ supportedProfiles }) => Object.entries(supportedProfiles))) {
    const entry = entries.get(type);
    entries.set(type, { ...entry, type, supportedProfile: [...(entry?.supportedProfile ?? []), profile] });
  }
  return [...entries.values()];
}

const SUBSETTED = { system: 'http://terminology.hl7.org/CodeSystem/v3-ObservationValue', code: 'SUBSETTED' };

/** Generated from the routes and topics that are really served. */
export function metadataRoute({ catalog, style }: Uses<'catalog' | 'style'>, routes: Route[]): Route {
  const subscription: ResourceEntry = {
    extension: catalog.topics.map(({ url }) => ({
      url: backport('capabilitystatement-subscriptiontopic-canonical'),
      valueCanonical: url,
    })),
    ...describe('Subscription', routes),
    supportedProfile: [
      ...new Set([
        backport('backport-subscription'),
        ...catalog.topics.flatMap(({ rules }) => rules.subscriptionProfile ?? []),
      ]),
    ],
    searchParam: Object.entries(SEARCH_PARAMETERS).map(([name, { type }]) => ({ name, type })),
  };
  const served = [subscription, ...catalog.servedTypes.map((type) => describe(type, routes))];
  // Patient's own operations work by what other resources say of a patient, too.
  const ofPatients = routes.filter(({ path }) => path.startsWith('/fhir/Patient/'));
  if (!catalog.servedTypes.includes('Patient'))
    served.push({ type: 'Patient', operation: describe('Patient', ofPatients).operation });
  const resources = withProfiles(served, catalog.packs);
  const body = {
    resourceType: 'CapabilityStatement',
    status: 'active',
    date: new Date().toISOString(),
    kind: 'instance',
    instantiates: [
      `${BACKPORT}/CapabilityStatement/backport-subscription-server-r4`,
      ...catalog.packs.map(({ instantiates }) => instantiates),
    ],
    software: { name: 'maia-broker', version: VERSION },
    implementation: { description: 'A FHIR R4 subscription broker', url: style.base },
    fhirVersion: '4.0.1',
    format: [FHIR_JSON, 'json', FHIR_XML, 'xml'],
    rest: [
      {
        mode: 'server',
        security: { description: 'Every request but this one needs `Authorization: Bearer TOKEN`.' },
        resource: resources,
        interaction: [{ code: 'transaction' }, { code: 'batch' }],
        operation: [{ name: 'relay', definition: 'urn:maia-broker:OperationDefinition:relay' }],
      },
    ],
  };
  // Client libraries ask for this when they connect, to learn the FHIR version.
  const summary = {
    ...body,
    meta: { tag: [SUBSETTED] },
    rest: [
      {
        mode: 'server',
        resource: resources.map(({ type, supportedProfile, operation }) => ({ type, supportedProfile, operation })),
      },
    ],
  };
  return {
    method: 'GET',
    path: '/fhir/metadata',
    allow: 'anyone',
    summary: 'The CapabilityStatement',
    query: {
      mode: { description: 'Both give the whole statement', values: ['full', 'normative'] },
      _summary: {
        description: 'true leaves out the interactions and search parameters',
        values: ['true', 'false'],
        mayBePassedOver: true,
      },
    },
    serve: ({ query }) => ({ body: query.get('_summary') === 'true' ? summary : body }),
  };
}
