import { hasRole, type Principal } from '../../access/principal.js';
import { objectOf, plainObject } from '../../fhir/json.js';
import { type Finding, unreadable } from '../../fhir/outcome.js';
import type { Ref } from '../../fhir/reference.js';
import type { Snapshot } from '../../store/event-codec.js';
import type { Store } from '../../store/store.js';
import type { Call, Reply, Route } from '../route.js';
import type { Services } from '../services.js';
import {
  accepting,
  applyChanges,
  asWarnings,
  type Change,
  deleting,
  departures,
  liveText,
  refOf,
  statusOf,
  writing,
} from './changes.js';
import { etag, requireCurrent, writtenReply } from './replies.js';

/** A subscriber sees a resource as its own latest event carried it. An `empty` notification carries none. */
async function carriedText({ subscriptions, events }: Store, { tenant, name }: Principal, ref: Ref): Promise<string> {
  const numbers = await events.carriersOf(tenant, ref, await subscriptions.ids(tenant, name));
  let latest: Snapshot | undefined;
  for await (const subscription of subscriptions.each(tenant, [...numbers.keys()])) {
    const number = numbers.get(subscription.id) ?? 0;
    const [event] =
      subscription.definition.content === 'empty'
        ? []
        : await events.read(subscription, { from: number, to: number }, 1);
    if (event && event.snapshot.timestamp >= (latest?.timestamp ?? 0)) latest = event.snapshot;
  }
  const carried = latest?.resources.find((resource) => resource.ref === ref);
  return liveText({
    ref,
    version: 0,
    state: carried && carried.text === undefined ? 'deleted' : 'live',
    text: carried?.text,
  });
}

export async function readResource(
  { store, audit }: Services,
  principal: Principal,
  ref: Ref,
): Promise<{ text: string; version: string }> {
  const text = hasRole(principal, 'publisher')
    ? liveText(await store.resources.read(principal.tenant, ref))
    : await carriedText(store, principal, ref);
  audit.action(principal, 'read', ref);
  return { text, version: String(objectOf(plainObject(text).meta).versionId) };
}

export function resourceRoutes(services: Services): Route[] {
  const { catalog, dialect } = services;
  const refIn = (call: Call): Ref => refOf(catalog, call.param('type'), call.param('id'));

  async function apply(call: Call, change: Change): Promise<Reply> {
    const [draft] = await applyChanges(services, call.principal, [change]);
    if (draft?.after.text === undefined) return { status: 204 };
    const { ref, version, text } = draft.after;
    const warnings = (): Finding[] => asWarnings(departures(catalog, text));
    return writtenReply(call, {
      status: statusOf(draft),
      url: `${dialect.base}/${ref}`,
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
      handle: (call) =>
        apply(call, accepting(services, call.principal.tenant, call.param('id'), call.header('if-match'))),
    },
    {
      method: 'POST',
      path: '/fhir/:type',
      allow: ['publisher'],
      summary: 'Create a resource under a new id',
      body: 'resource',
      success: [201],
      handle: async (call) => {
        if (call.header('if-none-exist') !== undefined)
          throw unreadable('If-None-Exist is not supported; use PUT with an id of your own.');
        return apply(call, writing(catalog, call.param('type'), undefined, await call.json()));
      },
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
      body: 'resource',
      success: [200, 201],
      handle: async (call) =>
        apply(call, writing(catalog, call.param('type'), call.param('id'), await call.json(), call.header('if-match'))),
    },
    {
      method: 'DELETE',
      path: '/fhir/:type/:id',
      allow: ['publisher'],
      summary: 'Delete a resource, or its stub',
      success: [204],
      handle: (call) => apply(call, deleting(refIn(call), call.header('if-match'))),
    },
  ];
}
