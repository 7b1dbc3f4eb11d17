// Which version of a resource a caller may read: a publisher the stored one, a subscriber the one it was sent.
import { hasRole, type Principal } from '../../access/principal.js';
import { objectOf, plainObject, textOf, writeJson } from '../../fhir/json.js';
import { gone, notFound, tryLater } from '../../fhir/outcome.js';
import { isId, type Ref } from '../../fhir/reference.js';
import type { Snapshot } from '../../store/events/snapshot.js';
import type { Store } from '../../store/store.js';
import { waitingName } from '../../store/waiting/waiting.js';
import type { Uses } from '../services.js';
import { liveText } from './changes.js';

/** A subscriber sees a resource as its own latest event carried it. An `empty` notification carries none. */
async function carriedText(
  { subscriptions, events, waiting, resources }: Store,
  { tenant, name }: Principal,
  ref: Ref,
): Promise<string> {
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
  if (latest?.isErased) throw gone(`${ref} has been erased.`);
  const carried = latest?.resources.find((resource) => resource.ref === ref);
  if (latest && carried?.awaited !== undefined && carried.text === undefined) {
    if (await waiting.find(tenant, waitingName('relayed', latest.id)))
      throw tryLater(503, `${ref} has not been fetched from the upstream server yet. Try again.`);
    if (carried === latest.resources[0]) throw notFound(`${ref} could not be fetched from the upstream server.`);
    if ((await resources.read(tenant, ref)).state === 'deleted') throw gone(`${ref} has been deleted.`);
    throw notFound(`Its event only named ${ref}: the broker did not have it.`);
  }
  return liveText({
    ref,
    version: 0,
    state: carried && carried.text === undefined ? 'deleted' : 'live',
    text: carried?.text,
  });
}

export async function readResource(
  { store, audit, catalog }: Uses<'store' | 'audit' | 'catalog'>,
  principal: Principal,
  ref: Ref,
): Promise<{ text: string; version: string | undefined }> {
  const topic = catalog.servedAs(ref);
  if (topic) {
    audit.action(principal, 'read', ref);
    return { text: writeJson(topic.basic), version: undefined };
  }
  const text = hasRole(principal, 'publisher')
    ? liveText(await store.resources.read(principal.tenant, ref))
    : await carriedText(store, principal, ref);
  audit.action(principal, 'read', ref);
  // A relayed resource is as its sender wrote it, and may name no version.
  const version = textOf(objectOf(plainObject(text).meta).versionId);
  return { text, version: isId(version ?? '') ? version : undefined };
}
