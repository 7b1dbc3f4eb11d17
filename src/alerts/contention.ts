// Lets a source start its commit over for a while, when what it had read is changed by others before it can write.
import { tryLater } from '../fhir/outcome.js';

const CONTENTION_MS = 10_000;
const GIVING_UP = 'Other writes kept changing the same resources or the subscriptions; nothing was stored. Try again.';

/**
 * Repeats an attempt that gives nothing. In the end the client is told, in these words, to try again.
 * The time counts from the second attempt: the first may have had to load every subscription, which is no contention.
 */
export async function despiteContention<T>(attempt: () => Promise<T | undefined>, givingUp = GIVING_UP): Promise<T> {
  let deadline: number | undefined;
  do {
    const result = await attempt();
    if (result !== undefined) return result;
    deadline ??= performance.now() + CONTENTION_MS;
  } while (performance.now() < deadline);
  throw tryLater(503, givingUp);
}
