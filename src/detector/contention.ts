// Lets a source start its commit over for a while, when what it had read is changed by others before it can write.
import { tryLater } from '../fhir/outcome.js';

const CONTENTION_MS = 10_000;

/** Repeats an attempt that gives nothing. In the end the client is told, in these words, to try again. */
export async function despiteContention<T>(attempt: () => Promise<T | undefined>, givingUp: string): Promise<T> {
  const deadline = performance.now() + CONTENTION_MS;
  do {
    const result = await attempt();
    if (result !== undefined) return result;
  } while (performance.now() < deadline);
  throw tryLater(503, givingUp);
}
