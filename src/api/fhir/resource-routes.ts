// A publisher's requests on single resources, `$accept` among them.
import { objectOf } from '../../fhir/json.js';
import type { Refusal } from '../../fhir/outcome.js';
import type { Ref } from '../../fhir/reference.js';
import type { Call, RefusedCall, Reply, Route } from '../route.js';
import type { Uses } from '../services.js';
import { withWarnings } from '../warning-header.js';
import { accepting, type Write, deleting, refOf, statusOf, writing } from './changes.js';
import { allWarnings, applyDoubted } from './doubted-writes.js';
import { withAdviceOnRestHooks } from './hapi.js';
import { readResource } from './reading.js';
import { type Doubt, doubtsAbout } from './references.js';
import { attemptsOf, traceRefusal } from './refused-writes.js';
import { etag, requireCurrent, writtenReply } from './replies.js';

export function resourceRoutes(
  services: Uses<'catalog' | 'settings' | 'intake' | 'store' | 'audit' | 'metrics' | 'style'>,
): Route[] {
  const { catalog, style } = services;
  const refIn = (call: Call): Ref => refOf(catalog, call.param('type'), call.param('id'));

  async function apply(call: Call, change: Write, doubts: Doubt[] = []): Promise<Reply> {
    const [committed] = await applyDoubted(services, call.principal, [{ ...change, doubts }]);
    const messages = committed?.warnings.map(({ message }) => message) ?? [];
    if (committed?.after.text === undefined) return withWarnings({ status: 204 }, messages);
    const { ref, version, text } = committed.after;
    const reply = writtenReply(call, {
      status: statusOf(committed),
      url: `${style.base}/${ref}`,
      version,
      resource: text,
      warnings: () => allWarnings(catalog, committed),
    });
    return withWarnings(reply, messages);
  }

  /** Without an id, a create. */
  async function write(call: Call, id?: string): Promise<Reply> {
    const body = await call.json();
    const { 'If-Match': ifMatch, 'If-None-Match': ifNoneMatch } = call.preconditions;
    const change = writing(catalog, call.param('type'), id, body, ifMatch);
    return apply(call, { ...change, ifNoneMatch }, doubtsAbout(objectOf(body), catalog)).catch((error: unknown) => {
      throw withAdviceOnRestHooks(error, call, body);
    });
  }

  async function refusedWrite(call: RefusedCall, refusal: Refusal, id?: string): Promise<Refusal> {
    return traceRefusal(services, call.principal, await attemptsOf(call, id), refusal);
  }

  function refusedAccept({ principal, param }: RefusedCall, refusal: Refusal): Promise<Refusal> {
    return traceRefusal(services, principal, [{ type: 'RiskAssessment', id: param('id'), content: 'accept' }], refusal);
  }

  async function read(call: Call, wantedVersion?: string): Promise<Reply> {
    const { text, version } = await readResource(services, call.principal, refIn(call));
    requireCurrent(wantedVersion, version);
    return { body: text, headers: version === undefined ? {} : { ETag: etag(version) } };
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
      onRefusal: refusedAccept,
    },
    {
      method: 'POST',
      path: '/fhir/:type',
      allow: ['publisher'],
      summary: 'Create a resource under a new id',
      body: 'resource',
      success: [201],
      handle: (call) => write(call),
      onRefusal: refusedWrite,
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
      preconditions: ['If-Match', 'If-None-Match'],
      body: 'resource',
      success: [200, 201],
      handle: (call) => write(call, call.param('id')),
      onRefusal: (call, refusal) => refusedWrite(call, refusal, call.param('id')),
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
