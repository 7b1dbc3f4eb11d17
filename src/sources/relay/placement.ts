// Decides what becomes of a relayed event for now: who gets it, whether later ones wait for it, and when it is tried again.
import type { Audience } from '../../detector/audience.js';
import { firstAndMore } from '../../fhir/listing.js';
import { LONGEST_WAIT_MS, type Placement } from '../../store/relay/relay.js';
import type { Completion } from './completer.js';

const FIRST_WAIT_MS = 500;
const LONGEST_BACKOFF_MS = 15_000;

/** After this long, an event that the upstream does not have stops holding up the alerts behind it. */
const MISSING_GRACE_MS = 60_000;

/** Nothing for an event that has just arrived. */
type History = { since: number; tries: number } | undefined;

function reasonWithoutObstacle({ unready }: Audience): string {
  if (unready.length === 0) return 'It waits behind an earlier event that is held.';
  const refs = unready.map(({ id }) => `Subscription/${id}`);
  return `The filters of ${firstAndMore(refs, 1)} cannot be judged on what the upstream sent.`;
}

export function placementOf(
  { snapshot, obstacle }: Completion,
  audience: Audience,
  history: History,
  now: number,
): Omit<Placement, 'topic' | 'fence' | 'expectsSubscriber'> {
  const { since = now, tries = 0 } = history ?? {};
  const keepsPlace = obstacle?.kind === 'passing' || (obstacle?.kind === 'missing' && now - since < MISSING_GRACE_MS);
  const mayBeRead = history !== undefined || audience.ready.some(({ content }) => content !== 'empty');
  return {
    snapshot,
    ready: audience.ready.map(({ id }) => id),
    unready: audience.unready.map(({ id }) => id),
    keepsPlace,
    staysHeld: snapshot.resources[0]?.awaited !== undefined && mayBeRead,
    reason: obstacle?.reason ?? reasonWithoutObstacle(audience),
    retryAt: now + (keepsPlace ? Math.min(FIRST_WAIT_MS * 2 ** tries, LONGEST_BACKOFF_MS) : LONGEST_WAIT_MS),
  };
}
