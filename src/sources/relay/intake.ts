// Takes each event of an upstream's notification once, and tries again those that had to be held.
import type { Principal } from '../../access/principal.js';
import type { Settings } from '../../config/settings.js';
import { audienceAmong, audienceIn, candidateOf } from '../../detector/audience.js';
import { despiteContention } from '../../detector/contention.js';
import { mergesIn } from '../../detector/merges.js';
import { refusalOfNewerTopic } from '../../detector/newer-topics.js';
import { noteMerges } from '../../detector/note-merges.js';
import type { Writer } from '../../detector/writer.js';
import { plainObject } from '../../fhir/json.js';
import { brokenRule, quoted, unreadable } from '../../fhir/outcome.js';
import { typeOf } from '../../fhir/reference.js';
import type { Outbound } from '../../network/outbound.js';
import type { Candidate } from '../../search/criterion.js';
import { newEventId, type Snapshot } from '../../store/events/snapshot.js';
import type { Hold, Placed, Placement } from '../../store/relay/relay.js';
import type { Store } from '../../store/store.js';
import { type Member, memberOf } from '../../subscriptions/roster.js';
import type { AuditTrail } from '../../telemetry/audit.js';
import type { Metrics } from '../../telemetry/metrics.js';
import type { Catalog } from '../../topics/catalog.js';
import type { Topic } from '../../topics/topic.js';
import { carriedBy } from './carried.js';
import { Completer, type Completion } from './completer.js';
import { markOf } from './mark.js';
import type { Notification } from './notification.js';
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
}

/** How many of a notification's events had each fate. */
export type Taken = Record<Exclude<Placed, 'stale'>, number>;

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
  async take(principal: Principal, notification: Notification, chosen = notification.events): Promise<Taken> {
    const { store, audit, metrics } = this.parts;
    const { tenant } = principal;
    const taken = { placed: 0, held: 0, repeat: 0 };
    if (notification.events.length === 0) return taken;
    const topic = await this.topicOf(notification);

    const resourcesOf = await carriedBy(notification, topic);
    const patience = AbortSignal.timeout(FETCH_ON_ARRIVAL_MS);
    for (const event of chosen) {
      await store.health.requireRoom();
      const resources = resourcesOf(event);
      const [focus] = resources;
      const timestamp = Math.min(event.timestamp ?? Infinity, Date.now());
      const snapshot = { id: newEventId(), timestamp, resources };
      const completion = await this.completer.complete(tenant, topic, snapshot, patience);
      const fate = await this.placeNew(principal, topic, completion, markOf(topic.url, notification, event, focus));
      taken[fate] += 1;
      if (focus && (await store.refusals.find(tenant, focus.ref))) await store.refusals.clear(tenant, focus.ref);
      if (fate === 'repeat') continue;
      metrics.eventsDetected.inc({ topic: topic.url, tenant });
      audit.action(principal, 'relay', focus?.ref ?? topic.url);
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
  private async noteMerges(tenant: string, { snapshot }: Completion): Promise<boolean> {
    const { store, catalog, writer } = this.parts;
    const [focus] = snapshot.resources;
    if (focus?.text === undefined || typeOf(focus.ref) !== 'Patient') return true;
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

  private async place(tenant: string, placement: Omit<Placement, 'expectsSubscriber'>): Promise<Placed> {
    const { store, catalog, metrics } = this.parts;
    const expectsSubscriber = catalog.find(placement.topic)?.rules.expectsSubscriber ?? false;
    const { result, isUnmatched } = await store.relay.place(tenant, { ...placement, expectsSubscriber });
    if (isUnmatched) metrics.alertsUnmatched.inc({ topic: placement.topic, tenant });
    return result;
  }

  private async placeNew(
    { tenant, name }: Principal,
    topic: Topic,
    completion: Completion,
    mark: string,
  ): Promise<keyof Taken> {
    const { writer } = this.parts;
    const candidate = await this.candidateOf(tenant, topic, completion);
    const tryOnce = async (): Promise<keyof Taken | undefined> => {
      const roster = writer.rosterOf(tenant);
      if (!(await this.noteMerges(tenant, completion))) return undefined;
      const audience = audienceIn(roster, topic, completion.snapshot, candidate);
      const result = await this.place(tenant, {
        ...placementOf(completion, audience, undefined, Date.now()),
        topic: topic.url,
        by: name,
        fence: { mark, rosterVersion: roster.version },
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
    await this.place(tenant, {
      ...placementOf(completion, audience, hold, Date.now()),
      topic: hold.topic,
      fence: { tries: hold.tries },
    });
  }
}

function unserved(snapshot: Snapshot): Completion {
  return { snapshot, obstacle: { reason: 'Its topic is no longer served.', kind: 'lasting' } };
}
