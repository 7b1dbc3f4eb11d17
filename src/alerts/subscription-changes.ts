// Makes events of what is done to subscriptions, for those of the same owner that ask to hear of it.
import { plainObject, writeJson } from '../fhir/json.js';
import { tidied } from '../fhir/tidy.js';
import { Candidate } from '../search/criterion.js';
import type { NewEvent } from '../store/events/stored-event.js';
import { newEventId } from '../store/events/snapshot.js';
import type { Store } from '../store/store.js';
import type { ChangeDetector } from '../subscriptions/registry.js';
import { ownerView } from '../subscriptions/view.js';
import type { Catalog } from '../topics/catalog.js';
import { SUBSCRIPTION } from '../topics/topic.js';
import { evaluating } from './detect.js';
import { isNewerTrigger, requireJudgeable } from './newer-topics.js';
import type { Intake } from './intake.js';

/**
 * Only writes count, and never the broker's own changes of status, so no delivery can cause another. Nor does a
 * subscription hear of itself. An event holds just the id, which its subscriber reads like any subscription of its own.
 */
export function subscriptionChanges(store: Store, catalog: Catalog, intake: Intake): ChangeDetector {
  return async (subscription, fate) => {
    const { tenant, id, owner } = subscription;
    if (catalog.onSubscriptions.length === 0 && !(await isNewerTrigger(store, SUBSCRIPTION))) return [];
    // Each such write changes the subscription index, so a fence on its version would make any two of them collide.
    const subscriptionIndex = intake.subscriptionIndexOf(tenant);
    await subscriptionIndex.catchUp();
    await requireJudgeable(store, catalog, subscriptionIndex, [SUBSCRIPTION]);

    const ref = `${SUBSCRIPTION}/${id}`;
    const text = fate === 'deleted' ? undefined : writeJson({ resourceType: SUBSCRIPTION, id });
    const candidate = new Candidate(tidied(plainObject(writeJson(ownerView(subscription, undefined)))));
    return catalog.onSubscriptions.flatMap((topic): NewEvent[] => {
      const matched = evaluating(topic, ref, () => subscriptionIndex.match(topic, SUBSCRIPTION, candidate));
      const subscriptions = subscriptionIndex
        .membersOf(topic, matched)
        .flatMap((member) => (member.owner === owner && member.id !== id ? member.id : []));
      const snapshot = { id: newEventId(), timestamp: Date.now(), resources: [{ ref, text }] };
      return subscriptions.length > 0 ? [{ snapshot, topic: topic.url, subscriptions }] : [];
    });
  };
}
