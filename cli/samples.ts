// The invented resources in examples/, for the demo, the stand-in EHR and the tests.
import { packagePath } from '../src/config/package.js';
import { readTextFile } from '../src/config/text-file.js';
import { type JsonObject, objectOf, plainObject } from '../src/fhir/json.js';

export function sample(name: 'definition' | 'device' | 'evaluation' | 'subscription'): JsonObject {
  return plainObject(readTextFile(packagePath('examples', 'samples', `${name}.json`)));
}

export function sampleSubscription(endpoint: string, reason: string): JsonObject {
  const subscription = sample('subscription');
  return { ...subscription, reason, channel: { ...objectOf(subscription.channel), endpoint } };
}
