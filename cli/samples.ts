// The invented resources in examples/, for the demo, the stand-in EHR and the tests.
import { packagePath } from '../src/config/package.js';
import { readTextFile } from '../src/config/text-file.js';
import { backport, FHIR_JSON } from '../src/fhir/backport.js';
import { type JsonObject, objectOf, plainObject } from '../src/fhir/json.js';

export function sample(name: 'definition' | 'device' | 'evaluation' | 'subscription'): JsonObject {
  return plainObject(readTextFile(packagePath('examples', 'samples', `${name}.json`)));
}

/** At `id-only`, which is all that ISiK's topics allow. */
export function websocketSubscription(topic: string, reason: string): JsonObject {
  const content = { url: backport('backport-payload-content'), valueCode: 'id-only' };
  return {
    resourceType: 'Subscription',
    status: 'requested',
    reason,
    criteria: topic,
    channel: { type: 'websocket', payload: FHIR_JSON, _payload: { extension: [content] } },
  };
}

export function sampleSubscription(endpoint: string, reason: string): JsonObject {
  const subscription = sample('subscription');
  return { ...subscription, reason, channel: { ...objectOf(subscription.channel), endpoint } };
}
