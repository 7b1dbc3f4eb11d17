// Takes each event of an upstream's notification once, and tries again those that had to be held.
import type { Principal } from '../../access/principal.js';
import { relayPrincipal } from '../../access/relay-secret.js';
import type { Settings } from '../../config/settings.js';
import { type Audience, audienceAmong, audienceIn, candidateOf } from '../../detector/audience.js';
import { despiteContention } from '../../detector/contention.js';
import { mergesIn } from '../../detector/merges.js';
import { refusalOfNewerTopic } from '../../detector/newer-topics.js';
import { noteMerges } from '../../detector/note-merges.js';
import { noteRefusal } from '../../detector/note-refusal.js';
import type { Writer } from '../../detector/writer.js';
import { objectOf, plainObject, textOf } from '../../fhir/json.js';
import { brokenRule, quoted, unreadable } from '../../fhir/outcome.js';
import { typeOf } from '../../fhir/reference.js';
import type { Outbound } from '../../network/outbound.js';
import type { Candidate } from '../../search/criterion.js';
import { isComplete, newEventId, type Snapshot } from '../../store/events/snapshot.js';
import type { Hold, Marks, Placed, Placement } from '../../store/relay/relay.js';
import type { Store } from '../../store/store.js';
import { type Member, memberOf } from '../../subscriptions/roster.js';
import type { AuditTrail } from '../../telemetry/audit.js';
import type { Logger } from '../../telemetry/log.js';
import type { Metrics } from '../../telemetry/metrics.js';
import type { Catalog } from '../../topics/catalog.js';
import type { Topic } from '../../topics/topic.js';
import { carriedBy } from './carried.js';
import { Completer, type Completion } from './completer.js';
import { lackingIncludes } from './includes.js';
import type { TakenEvent } from './link/misses.js';
import { marksOf } from './mark.js';
import { type Notification, type NotifiedEvent, readTime } from './notification.js';
import { placementOf } from './placement.js';

/** A quick upstream completes its events before the answer, and they are never held. A slow one delays nobody for longer. */
const FETCH_ON_ARRIVAL_MS = 750;
const HOLDS_AT_ONCE = 8;

export interface IntakeParts {
  settings: Settings;
  store: Store;
  catalog: Catalog;
  writer: Writer;
  audit: AuditTrail;
  metrics: Metrics;
  log: Logger;
}

/** What has become of one event. One that is `refused` contradicts its topic: it is on record, and goes to nobody. */
export interface Taken extends TakenEvent {
  fate: Exclude<Placed, 'stale'> | 'refused';
}

const NOBODY: Audience = { ready: [], unready: [] };

/** An event that names only its day is dated by its focus. No event is later than its arrival. */
function timeOf(event: NotifiedEvent, { resources: [focus] }: Snapshot): number {
  const isByDay = event.timestamp !== undefined && !event.hasTimeOfDay;
  const { timestamp = Infinity, hasTimeOfDay } =
    isByDay && focus?.text !== undefined ? readTime(textOf(objectOf(plainObject(focus.text).meta).lastUpdated)) : event;
  return Math.min(hasTimeOfDay ? timestamp : Infinity, Date.now());
}

export class RelayIntake {
  private readonly completer: Completer;

  constructor(
    private readonly parts: IntakeParts,
    outbound: Outbound,
  ) {
    this.completer = new Completer(parts.settings, outbound);
  }

  /**
   * When it returns, every event is on disk. If it throws, the earlier ones may be, and count as repeats next time.
   * `chosen` picks and orders the events; the others still count for telling whose an entry is.
   */
  async take(principal: Principal, notification: Notification, chosen = notification.events): Promise<Taken[]> {
    const { store, audit, metrics } = this.parts;
    const { tenant } = principal;
    const taken: Taken[] = [];
    if (notification.events.length === 0) return taken;
    const topic = await this.topicOf(notification);

    const resourcesOf = await carriedBy(notification, topic);
    const patience = AbortSignal.timeout(FETCH_ON_ARRIVAL_MS);
    for (const event of chosen) {
      await store.health.requireRoom();
      const resources = resourcesOf(event);
      const [focus] = resources;
      const arrived = { id: newEventId(), timestamp: Date.now(), resources };
      const { snapshot, ...rest } = await this.completer.complete(tenant, topic, arrived, patience);
      const completion = { ...rest, snapshot: { ...snapshot, timestamp: timeOf(event, snapshot) } };
      const marks = marksOf(topic.url, notification, event, [focus, snapshot.resources[0]]);
      if (completion.isContradicted && !(await store.relay.isRepeat(tenant, marks)))
        await this.noteContradiction(principal, topic, snapshot);
      const placed = await this.placeNew(principal, topic, completion, marks);
      const isRepeat = placed === 'repeat';
      taken.push({
        number: event.number,
        isNew: !isRepeat,
        fate: completion.isContradicted && !isRepeat ? 'refused' : placed,
      });
      if (isRepeat || completion.isContradicted) continue;
      if (focus && (await store.refusals.find(tenant, focus.ref))) await store.refusals.clear(tenant, focus.ref);
      metrics.eventsDetected.inc({ topic: topic.url, tenant });
      audit.action(principal, 'relay', focus?.ref ?? topic.url);
      this.warnOfLackingIncludes(tenant, topic, completion);
    }
    return taken;
  }

  /** Tries some of the holds that are due. Returns whether there were any. */
  async retryHeld(tenant: string, stopping: AbortSignal): Promise<boolean> {
    const holds = await this.parts.store.relay.due(tenant, HOLDS_AT_ONCE);
    await Promise.all(holds.map((hold) => this.retry(tenant, hold, stopping)));
    return holds.length > 0;
  }

  private async topicOf({ topic: url }: Notification): Promise<Topic> {
    const { store, catalog } = this.parts;
    if (url === undefined)
      throw unreadable('The notification names no topic. Add ?topic= with its URL to the endpoint.');
    // The upstream may know the topic in another version.
    const unversioned = url.replace(/\|.*/, '');
    const topic = catalog.find(unversioned);
    if (topic && catalog.onSubscriptions.includes(topic))
      throw brokenRule(`The topic ${topic.url} is about this broker's own subscriptions, and cannot be relayed.`);
    if (topic) return topic;
    const served = catalog.topics.map((each) => each.url).join(', ');
    throw (
      (await refusalOfNewerTopic(store, unversioned)) ??
      brokenRule(`The topic ${quoted(url)} is not served. Served: ${served}.`)
    );
  }

  private candidateOf(tenant: string, topic: Topic, { snapshot }: Completion): Promise<Candidate | undefined> {
    return candidateOf(topic, snapshot, this.parts.catalog, async (ref) => {
      const { state, text } = await this.parts.store.resources.read(tenant, ref);
      return state === 'live' ? text : undefined;
    });
  }

  /** No earlier version of a relayed Patient is known, so each of its links counts. False if it must be tried again. */
  private async noteMerges(tenant: string, { snapshot, isContradicted }: Completion): Promise<boolean> {
    const { store, catalog, writer } = this.parts;
    const [focus] = snapshot.resources;
    if (isContradicted || focus?.text === undefined || typeOf(focus.ref) !== 'Patient') return true;
    const change = { previous: undefined, current: plainObject(focus.text) };
    const merges = await mergesIn(
      focus.ref,
      change,
      catalog.bases,
      () => Promise.resolve(undefined),
      snapshot.timestamp,
    );
    const roster = writer.rosterOf(tenant);
    await roster.refresh();
    return noteMerges(store.subscriptions, tenant, roster, merges);
  }

  /** It comes before the event is placed with nobody, so that a kill in between cannot leave it without a trace. */
  private async noteContradiction(principal: Principal, topic: Topic, { resources }: Snapshot): Promise<void> {
    const [{ ref, text = '' } = { ref: '' }] = resources;
    const cause = `The upstream sent ${ref} as an event of ${topic.url}, but its content does not meet that topic's trigger, so it was sent to nobody. Check the trigger on the upstream server.`;
    await noteRefusal(this.parts, principal, { ref, texts: [text] }, [topic], brokenRule(cause));
  }

  private warnOfLackingIncludes(tenant: string, topic: Topic, { snapshot }: Completion): void {
    const lacking = isComplete(snapshot) ? lackingIncludes(topic, snapshot.resources).map(({ name }) => name) : [];
    if (lacking.length === 0) return;
    this.parts.log.warn(
      { tenant, topic: topic.url, ref: snapshot.resources[0]?.ref, lacking },
      'a relayed event goes out without an include that its topic requires: the upstream did not send it, and it cannot be read from BROKER_RELAY_URL',
    );
  }

  private async place(
    tenant: string,
    { isContradicted = false }: Completion,
    placement: Omit<Placement, 'expectsSubscriber'>,
  ): Promise<Placed> {
    const { store, catalog, metrics } = this.parts;
    const expectsSubscriber = !isContradicted && (catalog.find(placement.topic)?.rules.expectsSubscriber ?? false);
    const { result, isUnmatched } = await store.relay.place(tenant, { ...placement, expectsSubscriber });
    if (isUnmatched) metrics.alertsUnmatched.inc({ topic: placement.topic, tenant });
    return result;
  }

  private async placeNew(
    { tenant, name }: Principal,
    topic: Topic,
    completion: Completion,
    marks: Marks,
  ): Promise<Exclude<Placed, 'stale'>> {
    const { writer } = this.parts;
    const candidate = await this.candidateOf(tenant, topic, completion);
    const tryOnce = async (): Promise<Exclude<Placed, 'stale'> | undefined> => {
      const roster = writer.rosterOf(tenant);
      if (!(await this.noteMerges(tenant, completion))) return undefined;
      const audience = completion.isContradicted ? NOBODY : audienceIn(roster, topic, completion.snapshot, candidate);
      const result = await this.place(tenant, completion, {
        ...placementOf(completion, audience, undefined, Date.now()),
        topic: topic.url,
        by: name,
        fence: { marks, rosterVersion: roster.version },
      });
      if (result !== 'stale') return result;
      await roster.refresh();
      return undefined;
    };
    return despiteContention(tryOnce, 'The subscriptions kept changing, so the event was not stored. Try again.');
  }

  private async retry(tenant: string, hold: Hold, stopping: AbortSignal): Promise<void> {
    const { store, catalog } = this.parts;
    // One that has ended or been switched off since is still owed the event, as it is its backlog.
    const members: Member[] = [];
    for await (const subscription of store.subscriptions.each(tenant, hold.waiting))
      members.push(memberOf(catalog, subscription));

    const topic = catalog.find(hold.topic);
    const completion = topic
      ? await this.completer.complete(tenant, topic, hold.snapshot, stopping)
      : unserved(hold.snapshot);
    const audience = topic
      ? audienceAmong(members, topic, completion.snapshot, await this.candidateOf(tenant, topic, completion))
      : { ready: [], unready: members };
    if (stopping.aborted) return;
    if (!(await this.noteMerges(tenant, completion))) return;
    const { snapshot, isContradicted } = completion;
    if (topic && isContradicted) await this.noteContradiction(relayPrincipal(tenant), topic, snapshot);
    await this.place(tenant, completion, {
      ...placementOf(completion, isContradicted ? NOBODY : audience, hold, Date.now()),
      topic: hold.topic,
      fence: { tries: hold.tries },
    });
    if (topic && !isContradicted && !isComplete(hold.snapshot)) this.warnOfLackingIncludes(tenant, topic, completion);
  }
}

function unserved(snapshot: Snapshot): Completion {
  return { snapshot, obstacle: { reason: 'Its topic is no longer served.', kind: 'lasting' } };
}
