// The relay as a source: hands each event of an upstream's notification to the intake, and tries again those that are held.
import type { Principal } from '../../access/principal.js';
import { relayPrincipal } from '../../access/relay-secret.js';
import type { Fate, Intake, IntakeParts } from '../../alerts/intake.js';
import { refusalOfNewerTopic } from '../../alerts/newer-topics.js';
import { EntryChanged, Retries } from '../../alerts/waiting-room.js';
import type { Settings } from '../../config/settings.js';
import { objectOf, plainObject, textOf } from '../../fhir/json.js';
import { brokenRule, quoted, Refusal, unreadable } from '../../fhir/outcome.js';
import type { Outbound } from '../../network/outbound.js';
import { decodeEvent, isComplete, newEventId, type Snapshot } from '../../store/events/snapshot.js';
import type { TaskContext } from '../../store/schedule/task-locks.js';
import { LONGEST_WAIT_MS, type Waiting } from '../../store/waiting/waiting.js';
import type { Topic } from '../../topics/topic.js';
import { carriedBy } from './carried.js';
import { Completer } from './completer.js';
import { idempotencyKeysOf } from './idempotency.js';
import { lackingIncludes } from './includes.js';
import { type Notification, type NotifiedEvent, readTime } from './notification.js';

/** A quick upstream completes its events before the answer, and they are never held. A slow one delays nobody for longer. */
const FETCH_ON_ARRIVAL_MS = 750;

export interface Taken {
  number: number | undefined;
  isNew: boolean;
  fate: Fate;
}

/** An event that names only its day is dated by its focus. No event is later than its arrival. */
function timeOf(event: NotifiedEvent, { resources: [focus] }: Snapshot): number {
  const isByDay = event.timestamp !== undefined && !event.hasTimeOfDay;
  const { timestamp = Infinity, hasTimeOfDay } =
    isByDay && focus?.text !== undefined ? readTime(textOf(objectOf(plainObject(focus.text).meta).lastUpdated)) : event;
  return Math.min(hasTimeOfDay ? timestamp : Infinity, Date.now());
}

export class Relay {
  private readonly completer: Completer;
  private readonly retries: Retries;

  constructor(
    private readonly parts: IntakeParts & { settings: Settings; intake: Intake },
    outbound: Outbound,
  ) {
    this.completer = new Completer(parts.settings, outbound);
    this.retries = new Retries(parts.store, 'relayed');
  }

  /**
   * When it returns, every event is on disk. If it throws, the earlier ones may be, and count as repeats next time.
   * `chosen` picks and orders the events; the others still count for telling whose an entry is.
   */
  async take(sender: Principal, notification: Notification, chosen = notification.events): Promise<Taken[]> {
    const { store, intake, audit } = this.parts;
    const { tenant } = sender;
    const taken: Taken[] = [];
    if (notification.events.length === 0) return taken;
    const topic = await this.topicOf(notification);

    const resourcesOf = await carriedBy(notification, topic);
    const fetchDeadline = AbortSignal.timeout(FETCH_ON_ARRIVAL_MS);
    for (const event of chosen) {
      await store.health.requireRoom();
      const arrived = { id: newEventId(), timestamp: Date.now(), resources: resourcesOf(event) };
      const completion = await this.completer.complete(tenant, topic, arrived, fetchDeadline);
      const snapshot = { ...completion.snapshot, timestamp: timeOf(event, completion.snapshot) };
      const [focus] = snapshot.resources;
      const idempotencyKeys = idempotencyKeysOf(topic.url, notification, event, [arrived.resources[0], focus]);
      const fate = await intake.takeEvent(tenant, { ...completion, snapshot, sender, topic, idempotencyKeys });
      taken.push({ number: event.number, isNew: fate !== 'repeat', fate });
      if (fate === 'repeat' || fate === 'refused') continue;
      audit.action(sender, 'relay', focus?.ref ?? topic.url);
      this.warnOfLackingIncludes(tenant, topic, snapshot);
    }
    return taken;
  }

  /** Tries some of the held events that are due. Returns whether there may be more. */
  retryHeld(tenant: string, task: TaskContext): Promise<boolean> {
    return this.retries.step(tenant, (entries) => Promise.all(entries.map((held) => this.retry(tenant, held, task))));
  }

  /** Returns whether the event got anywhere. */
  private async retry(tenant: string, held: Waiting, { stopping, taskLock }: TaskContext): Promise<boolean> {
    const { store, catalog, intake } = this.parts;
    const content = await store.waiting.contentOf(tenant, held);
    if (content === undefined) return false;
    const before = decodeEvent(held.alertId, content);
    const postponeAndLeaveLines = async (reason: string): Promise<false> => {
      const nextTry = { reason, tries: held.tries + 1, retryAt: Date.now() + LONGEST_WAIT_MS };
      const next = { ...held, ...nextTry, content, namedIn: before.resources };
      await store.waiting.change(tenant, { name: held.name, read: held, next }, taskLock);
      return false;
    };
    const topic = catalog.find(held.topic ?? '');
    if (!topic) return postponeAndLeaveLines('Its topic is no longer served.');

    const completion = await this.completer.complete(tenant, topic, before, stopping, Date.now() - held.since);
    if (stopping.aborted) return false;
    try {
      const fate = await intake.takeEvent(tenant, {
        ...completion,
        sender: relayPrincipal(tenant),
        topic,
        held,
        taskLock,
      });
      const isNowComplete = !isComplete(before) && isComplete(completion.snapshot);
      if (isNowComplete && fate !== 'refused') this.warnOfLackingIncludes(tenant, topic, completion.snapshot);
      return fate !== 'held' || isNowComplete;
    } catch (error) {
      if (error instanceof EntryChanged) return false;
      if (error instanceof Refusal && error.status < 500) return postponeAndLeaveLines(error.message);
      throw error;
    }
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

  private warnOfLackingIncludes(tenant: string, topic: Topic, snapshot: Snapshot): void {
    const lacking = isComplete(snapshot) ? lackingIncludes(topic, snapshot.resources).map(({ name }) => name) : [];
    if (lacking.length === 0) return;
    this.parts.log.warn(
      { tenant, topic: topic.url, ref: snapshot.resources[0]?.ref, lacking },
      'a relayed event goes out without an include that its topic requires: the upstream did not send it, and it cannot be read from BROKER_RELAY_URL',
    );
  }
}
