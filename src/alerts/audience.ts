// Decides who is owed an event whose content may be incomplete, and how it waits for those who cannot be given it yet.
//
// Each subscription's filters are judged once, as soon as they can be. A filter in doubt never says yes or no.
import { firstAndMore } from '../fhir/listing.js';
import { typeOf } from '../fhir/reference.js';
import type { Candidate } from '../search/criterion.js';
import type { MatchedEvent } from '../store/commit/commit.js';
import { encodeEvent, isComplete, type Snapshot } from '../store/events/snapshot.js';
import { LONGEST_WAIT_MS } from '../store/waiting/waiting.js';
import type { Member, SubscriptionIndex } from '../subscriptions/subscription-index.js';
import type { Topic } from '../topics/topic.js';
import { backoffMs } from './waiting-room.js';

/** For an alert that others wait behind. */
const LONGEST_BACKOFF_MS = 15_000;

/** After this long, an event that the upstream does not have stops holding up the alerts behind it. */
const MISSING_GRACE_MS = 60_000;

export interface Obstacle {
  reason: string;
  /** `not-found` may pass, since a server can announce what its readers do not see yet. */
  kind: 'transient' | 'not-found' | 'permanent';
}

interface Audience {
  owed: Member[];
  /** Their filters cannot be judged on what there is. */
  undecided: Member[];
}

export interface RelayedAlert {
  topic: Topic;
  snapshot: Snapshot;
  /** What filters are held against; none while the focus is missing. */
  candidate: Candidate | undefined;
  obstacle: Obstacle | undefined;
  /** Its entry in the waiting room, should it need one. `since` is there if it has one already. */
  entry: { name: string; by: string; since: number | undefined; tries: number };
  /** What an earlier try has decided. Nobody else is asked again. */
  decided: Audience | undefined;
}

function focusType({ snapshot }: RelayedAlert): string {
  return snapshot.resources[0] ? typeOf(snapshot.resources[0].ref) : '';
}

/** Nothing if it cannot be told. */
function wants(member: Member, alert: RelayedAlert): boolean | undefined {
  const { topic, candidate } = alert;
  const type = focusType(alert);
  if (!member.isFiltered) return true;
  if (member.choosesTypes && type !== '' && !member.criteria?.has(type)) return false;
  if (!member.criteria || !candidate || !topic.focusTypes.includes(type)) return undefined;
  try {
    return member.criteria.get(type)?.every(({ matches }) => matches(candidate)) ?? false;
  } catch {
    return undefined;
  }
}

function askEach({ owed, undecided }: Audience, alert: RelayedAlert): Audience {
  const audience: Audience = { owed: [...owed], undecided: [] };
  for (const member of undecided) {
    const verdict = wants(member, alert);
    if (verdict !== false) audience[verdict ? 'owed' : 'undecided'].push(member);
  }
  return audience;
}

/** The subscription index answers where it can. Where it cannot, each subscription is asked, so that one's doubt holds up no other. */
function audienceOf(subscriptionIndex: SubscriptionIndex, alert: RelayedAlert): Audience {
  const { topic, candidate, decided } = alert;
  if (decided) return askEach(decided, alert);
  const type = focusType(alert);
  const askAll = (): Audience => askEach({ owed: [], undecided: subscriptionIndex.membersOf(topic) }, alert);
  if (!candidate || !topic.focusTypes.includes(type) || subscriptionIndex.unservedTopics().size > 0) return askAll();
  try {
    return { owed: subscriptionIndex.membersOf(topic, subscriptionIndex.match(topic, type, candidate)), undecided: [] };
  } catch {
    return askAll();
  }
}

function reasonWithoutObstacle(undecided: Member[]): string {
  if (undecided.length === 0) return 'It waits behind an earlier event that is held.';
  const refs = undecided.map(({ id }) => `Subscription/${id}`);
  return `The filters of ${firstAndMore(refs, 1)} cannot be judged on what the upstream sent.`;
}

export function matchRelayed(
  subscriptionIndex: SubscriptionIndex,
  alert: RelayedAlert,
): Pick<MatchedEvent, 'subscriptions' | 'wait'> {
  const { topic, snapshot, obstacle, entry, decided } = alert;
  const [focus] = snapshot.resources;
  const { owed, undecided } = audienceOf(subscriptionIndex, alert);
  const isEnoughFor = { empty: true, 'id-only': focus !== undefined, 'full-resource': isComplete(snapshot) };
  const ready = owed.filter(({ content }) => isEnoughFor[content]);

  const now = Date.now();
  const { name, by, since = now, tries } = entry;
  const blocksLaterEvents =
    obstacle?.kind === 'transient' || (obstacle?.kind === 'not-found' && now - since < MISSING_GRACE_MS);
  const mayHaveSentIds = decided !== undefined || ready.some(({ content }) => content !== 'empty');
  return {
    subscriptions: ready.map(({ id }) => id),
    wait: {
      name,
      owed: owed.filter(({ content }) => !isEnoughFor[content]).map(({ id }) => id),
      undecided: undecided.map(({ id }) => id),
      blocksLaterEvents,
      keepsFetching: focus?.awaited !== undefined && mayHaveSentIds,
      next: {
        ...{ alertId: snapshot.id, ref: focus?.ref ?? '', topic: topic.url, by, since, tries: tries + 1 },
        reason: obstacle?.reason ?? reasonWithoutObstacle(undecided),
        retryAt: now + (blocksLaterEvents ? backoffMs(tries, LONGEST_BACKOFF_MS) : LONGEST_WAIT_MS),
        content: encodeEvent(snapshot),
        namedIn: snapshot.resources,
      },
    },
  };
}
