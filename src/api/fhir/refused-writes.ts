// Leaves a trace of a publisher's refused write, wherever it was refused, if it may have been an alert.
import { createHash } from 'node:crypto';
import type { Principal } from '../../access/principal.js';
import { refusalOfNewerType } from '../../alerts/newer-topics.js';
import { endWaiting, isAnnounced, mends, noteRefusal, wouldHaveFired } from '../../alerts/waiting-room.js';
import { isObject, type JsonObject, objectOf, plainObject, textOf, writeJson } from '../../fhir/json.js';
import type { Refusal } from '../../fhir/outcome.js';
import { inGroups } from '../../fhir/pacing.js';
import { isId, type Ref } from '../../fhir/reference.js';
import { inOneSpelling } from '../../fhir/same-content.js';
import { MAIA_TOPIC } from '../../maia/accept.js';
import type { StoredResource } from '../../store/resources/resources.js';
import { waitingName } from '../../store/waiting/waiting.js';
import type { Catalog } from '../../topics/catalog.js';
import type { Topic } from '../../topics/topic.js';
import type { RefusedCall } from '../route.js';
import type { Uses } from '../services.js';

export type TracingServices = Uses<'catalog' | 'store' | 'audit' | 'metrics'>;

const UNSTABLE = ['id', 'meta', 'reference', 'extension', 'method', 'link'];

/** A write as far as it could be read. Nothing in it has been checked. */
export interface Attempt {
  type: string;
  /** None for a create. */
  id: string | undefined;
  /** A body that cannot be read may have been an accept, and is taken for one. */
  content: JsonObject | 'accept';
}

/**
 * What a resource without a usable id in its URL is on record as, so that its repeat is recognised: its own id,
 * or a digest. That leaves out references, which a transaction rewrites, and what makes a write fire, which is
 * what a near miss gets mended in.
 */
export function provisionalRef(type: string, resource: JsonObject): Ref {
  const id = textOf(resource.id) ?? '';
  if (isId(id)) return `${type}/${id}`;
  const content = JSON.stringify(inOneSpelling(plainObject(writeJson(resource))), (key, value: unknown) =>
    UNSTABLE.includes(key) ? undefined : value,
  );
  return `${type}/new-${createHash('sha256').update(content).digest('hex').slice(0, 16)}`;
}

/** What a request on a single resource was meant as. The body's own type outranks a wrong URL. */
export async function attemptsOf({ param, json }: RefusedCall, id?: string): Promise<Attempt[]> {
  const type = param('type');
  try {
    const body = await json();
    return isObject(body) ? [{ type: textOf(body.resourceType) ?? type, id, content: body }] : [];
  } catch {
    return [{ type, id, content: 'accept' }];
  }
}

function lostTopics(catalog: Catalog, { type, content }: Attempt, stored: StoredResource): Topic[] {
  const concerned = catalog
    .alertingOn(type)
    .filter(({ triggers }) => triggers.some((trigger) => trigger.type === type));
  if (!isObject(content)) return concerned.filter((topic) => topic.url === MAIA_TOPIC && !isAnnounced(topic, stored));
  const resource = { ...plainObject(writeJson(content)), resourceType: type };
  return concerned.filter((topic) => wouldHaveFired(topic, stored, resource));
}

async function trace(
  services: TracingServices,
  principal: Principal,
  attempt: Attempt,
  refusal: Refusal,
): Promise<void> {
  const { catalog, store } = services;
  const { tenant } = principal;
  const { type, id = '', content } = attempt;
  const ref = isId(id) ? `${type}/${id}` : provisionalRef(type, objectOf(content));
  const stored = await store.resources.read(tenant, ref);
  // A create raises an event whatever is stored under the id that it came with.
  const lost = lostTopics(catalog, attempt, isId(id) ? stored : { ...stored, text: undefined });
  if (lost.length === 0) return;

  const text = isObject(content) ? writeJson(content) : stored.text;
  await noteRefusal(services, principal, { ref, texts: text === undefined ? [] : [text], topics: lost, refusal });

  // A write that mended it in the meantime found no record to clear.
  const since = await store.resources.read(tenant, ref);
  if (since.version !== stored.version && mends(lost[0], since, []))
    await endWaiting(store, tenant, waitingName('refused', ref), 'mended');
}

/** Returns the answer, which is another if this process is only too old to know a type. */
export async function traceRefusal(
  services: TracingServices,
  principal: Principal,
  attempts: Attempt[],
  refusal: Refusal,
): Promise<Refusal> {
  if (refusal.status >= 500) return refusal;
  const { store, catalog } = services;
  const types = attempts.map(({ type }) => type);
  const tooOld = await refusalOfNewerType(store, catalog, types);
  if (tooOld) return tooOld;
  const possible = attempts.filter(({ type }) => catalog.triggerTypes.includes(type));
  await inGroups(possible, (attempt) => trace(services, principal, attempt, refusal));
  return refusal;
}
