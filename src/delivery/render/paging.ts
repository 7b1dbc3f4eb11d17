// How many events one bundle of `$events` can hold.
import type { NumberedEvent } from '../../store/events/events.js';

/** The first events that fit in one bundle, which cannot hold two versions of a resource. */
export function eventsForOneBundle(events: NumberedEvent[]): NumberedEvent[] {
  const texts = new Map<string, string | undefined>();
  const firstMisfit = events.findIndex(({ snapshot }) =>
    snapshot.resources.some(({ ref, uuid = ref, text }) => {
      const clashes = texts.has(uuid) && texts.get(uuid) !== text;
      texts.set(uuid, text);
      return clashes;
    }),
  );
  return firstMisfit === -1 ? events : events.slice(0, firstMisfit);
}
