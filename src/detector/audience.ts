// Decides who is owed an event that is known to have happened, although its content may be missing. A filter in doubt never says yes or no.
import { groupedBy } from '../fhir/grouping.js';
import { oncePer } from '../fhir/once.js';
import { type Ref, splitReference, typeOf } from '../fhir/reference.js';
import { Candidate } from '../search/criterion.js';
import { type CarriedResource, isComplete, type Snapshot } from '../store/events/snapshot.js';
import type { Member, Roster } from '../subscriptions/roster.js';
import type { Catalog } from '../topics/catalog.js';
import type { Topic } from '../topics/topic.js';
import { gatherFor, TopicFailure } from './detect.js';
import { loaded, type Lookup } from './gather.js';

export interface Audience {
  ready: Member[];
  /** They need more content than there is, or their filters cannot be judged. */
  unready: Member[];
}

/** What filters are held against. Its `resolve()` throws for an include that neither came nor was published here, so that no filter takes it for absent. */
export async function candidateOf(
  topic: Topic,
  { resources }: Snapshot,
  catalog: Catalog,
  published: (ref: Ref) => Promise<string | undefined>,
): Promise<Candidate | undefined> {
  const [first] = resources;
  if (first?.text === undefined) return undefined;
  const focus = { ref: first.ref, ...loaded(first.text) };
  const lacking = new Set<Ref>();
  const byName = groupedBy(resources, ({ ref, uuid }) => (uuid === undefined ? ref : `urn:uuid:${uuid}`));
  const contentOf = oncePer(({ text }: CarriedResource) => (text === undefined ? undefined : loaded(text).data));
  const lookUp: Lookup = async (ref) => {
    const text = byName.get(ref)?.[0]?.text ?? (await published(ref));
    if (text === undefined) lacking.add(ref);
    return text === undefined ? undefined : loaded(text);
  };
  // Within one notification, a reference names its entry under whichever base the sender has.
  const sendersBases = first.text.match(/(?<="reference":")[^"]+(?=\/[A-Z][A-Za-z]+\/)/g) ?? [];
  const bases = new Set([...catalog.bases, ...sendersBases]);
  const nameIn = (reference: string): string => {
    const literal = splitReference(reference);
    return literal && (literal.base === undefined || bases.has(literal.base)) ? literal.ref : reference;
  };
  try {
    const { byReference } = await gatherFor(topic, focus, { bases: [...bases] }, lookUp);
    return new Candidate(focus.data, {
      resolve: (reference) => {
        const name = nameIn(reference);
        if (lacking.has(name)) throw new TopicFailure(topic, focus.ref);
        const [carried] = byName.get(name) ?? [];
        return (carried && contentOf(carried)) ?? byReference.get(reference);
      },
    });
  } catch (error) {
    if (error instanceof TopicFailure) return undefined;
    throw error;
  }
}

/** Nothing if it cannot be told. */
function wants(member: Member, topic: Topic, type: string, candidate: Candidate | undefined): boolean | undefined {
  if (!member.isFiltered) return true;
  if (member.choosesTypes && type !== '' && !member.criteria?.has(type)) return false;
  if (!member.criteria || !candidate || !topic.focusTypes.includes(type)) return undefined;
  try {
    return member.criteria.get(type)?.every(({ matches }) => matches(candidate)) ?? false;
  } catch {
    return undefined;
  }
}

function focusType({ resources: [focus] }: Snapshot): string {
  return focus ? typeOf(focus.ref) : '';
}

export function audienceAmong(
  members: Member[],
  topic: Topic,
  snapshot: Snapshot,
  candidate: Candidate | undefined,
): Audience {
  const isEnoughFor = { empty: true, 'id-only': snapshot.resources.length > 0, 'full-resource': isComplete(snapshot) };
  const audience: Audience = { ready: [], unready: [] };
  for (const member of members) {
    const verdict = wants(member, topic, focusType(snapshot), candidate);
    if (verdict !== false) audience[verdict && isEnoughFor[member.content] ? 'ready' : 'unready'].push(member);
  }
  return audience;
}

/** The roster's index answers where it can. Where it cannot, each subscription is asked, so that one's doubt holds up no other. */
export function audienceIn(
  roster: Roster,
  topic: Topic,
  snapshot: Snapshot,
  candidate: Candidate | undefined,
): Audience {
  const type = focusType(snapshot);
  const askEach = (): Audience => audienceAmong(roster.membersOf(topic), topic, snapshot, candidate);
  if (!candidate || !isComplete(snapshot) || !topic.focusTypes.includes(type) || roster.unservedTopics().size > 0)
    return askEach();
  try {
    return { ready: roster.membersOf(topic, roster.match(topic, type, candidate)), unready: [] };
  } catch {
    return askEach();
  }
}
