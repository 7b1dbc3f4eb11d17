// Leaves a trace of a publisher's refused write, wherever it was refused, if it may have been an alert.
import { createHash } from 'node:crypto';
import type { Principal } from '../../access/principal.js';
import { isAnnounced, mends, wouldHaveFired } from '../../detector/mending.js';
import { refusalOfNewerType } from '../../detector/newer-topics.js';
import { isObject, type JsonObject, plainObject, textOf, writeJson } from '../../fhir/json.js';
import type { Refusal } from '../../fhir/outcome.js';
import { isId, type Ref } from '../../fhir/reference.js';
import { MAIA_TOPIC } from '../../maia/accept.js';
import type { StoredResource } from '../../store/resources/resources.js';
import type { Topic } from '../../topics/topic.js';
import type { Uses } from '../services.js';

export type TracingServices = Uses<'catalog' | 'store' | 'audit' | 'metrics'>;

/** A write as far as it could be read. Nothing in it has been checked. */
export interface Attempt {
  type: string;
  /** None for a create. */
  id: string | undefined;
  isAccept: boolean;
  body: unknown;
}

/**
 * What a resource without a usable id in its URL is on record as, so that its repeat is recognised: its own id,
 * or a digest. References stay out of that, since a transaction rewrites them.
 */
export function provisionalRef(type: string, resource: JsonObject): Ref {
  const id = textOf(resource.id) ?? '';
  if (isId(id)) return `${type}/${id}`;
  const content = JSON.stringify(plainObject(writeJson(resource)), (key, value: unknown) =>
    key === 'reference' ? undefined : value,
  );
  return `${type}/new-${createHash('sha256').update(content).digest('hex').slice(0, 16)}`;
}

/** A body that could not be read may have been anything, so it counts for a topic that is not known. */
function lostTopics(topics: Topic[], { type, isAccept, body }: Attempt, stored: StoredResource): (Topic | undefined)[] {
  if (isAccept) return topics.filter((topic) => topic.url === MAIA_TOPIC && !isAnnounced(topic, stored));
  if (!isObject(body)) return [undefined];
  const resource = { ...plainObject(writeJson(body)), resourceType: type };
  return topics.filter((topic) => wouldHaveFired(topic, stored, resource));
}

/** Audits, counts and records an alert that reached nobody. */
export async function noteRefusal(
  { store, audit, metrics }: TracingServices,
  principal: Principal,
  ref: Ref,
  lost: (Topic | undefined)[],
  { status, message }: Refusal,
): Promise<void> {
  const { tenant, name } = principal;
  audit.action(principal, 'refuse', ref, [status, ...lost.flatMap((topic) => topic?.url ?? [])].join(' '));
  for (const topic of lost) metrics.alertsRefused.inc({ topic: topic?.url ?? '', tenant });
  const [topic] = lost;
  await store.refusals.note(tenant, { ref, topic: topic?.url, at: Date.now(), by: name, status, cause: message });
}

async function trace(
  services: TracingServices,
  principal: Principal,
  attempt: Attempt,
  refusal: Refusal,
): Promise<void> {
  const { catalog, store } = services;
  const { tenant } = principal;
  const { type, id = '', body } = attempt;
  const ref = isId(id) ? `${type}/${id}` : provisionalRef(type, isObject(body) ? body : {});
  const stored = await store.resources.read(tenant, ref);
  // A create is news whatever is stored under the id that it came with.
  const lost = lostTopics(catalog.topics, attempt, isId(id) ? stored : { ...stored, text: undefined });
  if (lost.length === 0) return;

  await noteRefusal(services, principal, ref, lost, refusal);

  // A write that mended it in the meantime found no record to clear.
  const since = await store.resources.read(tenant, ref);
  if (since.version !== stored.version && mends(lost[0], since, false)) await store.refusals.clear(tenant, ref);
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
  await Promise.all(possible.map((attempt) => trace(services, principal, attempt, refusal)));
  return refusal;
}
