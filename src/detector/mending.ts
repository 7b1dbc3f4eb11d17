// Decides which refused writes cost somebody an alert, and which later writes make up for it.
import { type JsonObject, plainObject } from '../fhir/json.js';
import { isError } from '../fhir/outcome.js';
import type { StoredResource } from '../store/resources/resources.js';
import { readChange, ruleOn } from '../topics/ruling.js';
import type { Topic } from '../topics/topic.js';

function contentOf({ text }: StoredResource): JsonObject | undefined {
  return text === undefined ? undefined : plainObject(text);
}

/** Whether the stored version is one that the topic announces, as an accepted evaluation is. */
export function isAnnounced(topic: Topic, stored: StoredResource): boolean {
  try {
    const current = contentOf(stored);
    return current !== undefined && ruleOn(topic, readChange({ previous: undefined, current })).fires;
  } catch {
    return false;
  }
}

/** Whether the resource would have fired, nearly did, or cannot be judged. */
export function wouldHaveFired(topic: Topic, stored: StoredResource, current: JsonObject): boolean {
  try {
    const { fires, findings } = ruleOn(topic, readChange({ previous: contentOf(stored), current }));
    return fires || (findings.some(isError) && !isAnnounced(topic, stored));
  } catch {
    return true;
  }
}

/** A later version that is no news leaves the refusal open: the accept has still reached nobody. */
export function mends(topic: Topic | undefined, stored: StoredResource, fired: Topic[]): boolean {
  return topic === undefined || fired.includes(topic) || stored.text === undefined || isAnnounced(topic, stored);
}
