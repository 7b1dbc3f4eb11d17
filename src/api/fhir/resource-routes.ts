// A publisher's requests on single resources, `$accept` among them.
import type { Finding } from '../../fhir/outcome.js';
import type { Ref } from '../../fhir/reference.js';
import type { Call, Reply, Route } from '../route.js';
import type { Uses } from '../services.js';
import { accepting, applyChanges, type Write, deleting, refOf, statusOf, writing } from './changes.js';
import { asWarnings, conformanceFindings } from './conformance.js';
import { readResource } from './reading.js';
import { etag, requireCurrent, writtenReply } from './replies.js';

export function resourceRoutes(
  services: Uses<'catalog' | 'settings' | 'writer' | 'store' | 'audit' | 'style'>,
): Route[] {
  const { catalog, style } = services;
  const refIn = (call: Call): Ref => refOf(catalog, call.param('type'), call.param('id'));

  async function apply(call: Call, change: Write): Promise<Reply> {
    const [draft] = await applyChanges(services, call.principal, [change]);
    if (draft?.after.text === undefined) return { status: 204 };
    const { ref, version, text } = draft.after;
    const warnings = (): Finding[] => asWarnings(conformanceFindings(catalog, text));
    return writtenReply(call, {
      status: statusOf(draft),
      url: `${style.base}/${ref}`,
      version,
      resource: text,
      warnings,
    });
  }

  async function read(call: Call, wantedVersion?: string): Promise<Reply> {
    const { text, version } = await readResource(services, call.principal, refIn(call));
    requireCurrent(wantedVersion, version);
    return { body: text, headers: { ETag: etag(version) } };
  }

  return [
    {
      method: 'POST',
      path: '/fhir/RiskAssessment/:id/$accept',
      allow: ['publisher'],
      summary: "Set an evaluation's review status to accepted",
      preconditions: ['If-Match'],
      handle: (call) =>
        apply(call, accepting(services, call.principal.tenant, call.param('id'), call.preconditions['If-Match'])),
    },
    {
      method: 'POST',
      path: '/fhir/:type',
      allow: ['publisher'],
      summary: 'Create a resource under a new id',
      body: 'resource',
      success: [201],
      handle: async (call) => apply(call, writing(catalog, call.param('type'), undefined, await call.json())),
    },
    {
      method: 'GET',
      path: '/fhir/:type/:id',
      allow: ['publisher', 'subscriber'],
      summary: 'Read a resource; a subscriber gets it as its latest event carried it',
      handle: (call) => read(call),
    },
    {
      method: 'GET',
      path: '/fhir/:type/:id/_history/:version',
      allow: ['publisher', 'subscriber'],
      summary: 'Read a resource, if this is its current version',
      handle: (call) => read(call, call.param('version')),
    },
    {
      method: 'PUT',
      path: '/fhir/:type/:id',
      allow: ['publisher'],
      summary: 'Create or update a resource',
      preconditions: ['If-Match'],
      body: 'resource',
      success: [200, 201],
      handle: async (call) =>
        apply(
          call,
          writing(catalog, call.param('type'), call.param('id'), await call.json(), call.preconditions['If-Match']),
        ),
    },
    {
      method: 'DELETE',
      path: '/fhir/:type/:id',
      allow: ['publisher'],
      summary: 'Delete a resource, or its stub',
      preconditions: ['If-Match'],
      success: [204],
      handle: (call) => apply(call, deleting(refIn(call), call.preconditions['If-Match'])),
    },
  ];
}
