// Lets old resources shrink to what the triggers still need, and delivered events go.
import type { Settings } from '../src/config/settings.js';
import { plainObject } from '../src/fhir/json.js';
import { typeOf } from '../src/fhir/reference.js';
import type { Store } from '../src/store/store.js';
import type { Catalog } from '../src/topics/catalog.js';
import type { Task } from './task.js';

const RESOURCES_PER_STEP = 100;
const RUN_MS = 5000;

/** A topic that was added since a stub was made may need it after all. Returns whether there may be more. */
async function forgetStubs({ resources }: Store, catalog: Catalog, tenant: string, before: number): Promise<boolean> {
  const refs = await resources.stubbedBefore(tenant, before, RESOURCES_PER_STEP);
  await Promise.all(refs.map((ref) => resources.forgetStub(tenant, ref, before, catalog.needsStubsOf(typeOf(ref)))));
  return refs.length === RESOURCES_PER_STEP;
}

/** One bounded step of retention for a tenant. Returns whether there may be more to do. */
async function expireStep(store: Store, catalog: Catalog, settings: Settings, tenant: string): Promise<boolean> {
  const before = Date.now() - settings.BROKER_RESOURCE_RETENTION;
  const refs = await store.resources.writtenBefore(tenant, before, RESOURCES_PER_STEP);
  await Promise.all(
    refs.map(async (ref) => {
      const resource = await store.resources.read(tenant, ref);
      const type = typeOf(ref);
      const permanent = catalog.servedTypes.includes(type) && !catalog.expires(type);
      const mayGo = catalog.triggerTypes.includes(type) && !catalog.needsStubsOf(type);
      const stub =
        resource.text === undefined || permanent
          ? undefined
          : { text: JSON.stringify(catalog.stubOf(plainObject(resource.text))), mayGo };
      await store.resources.expire(tenant, resource, before, stub);
    }),
  );
  const hasMoreStubs = await forgetStubs(store, catalog, tenant, Date.now() - settings.BROKER_STUB_RETENTION);
  const trimmed = await store.events.trim(tenant, Date.now() - settings.BROKER_EVENT_RETENTION);
  const expired = await store.alerts.expire(tenant, Date.now() - settings.BROKER_EVENT_RETENTION);
  // An upstream repeats an event for as long as it retries, and lists it in `$events` for as long as it keeps it.
  const repeatsWithin = Math.max(settings.BROKER_EVENT_RETENTION, settings.BROKER_RETRY_WINDOW);
  const forgot = await store.commits.forgetIdempotencyKeys(tenant, Date.now() - repeatsWithin);
  return trimmed || expired || forgot || hasMoreStubs || refs.length === RESOURCES_PER_STEP;
}

/** Every worker does it, since a step that another has taken is found done. */
export function retention(store: Store, catalog: Catalog, settings: Settings): Task {
  return {
    name: 'retention',
    everyMs: 1000,
    run: ({ forEachTenant }) => forEachTenant((tenant) => expireStep(store, catalog, settings, tenant), RUN_MS),
  };
}
