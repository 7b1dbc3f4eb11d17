// Sends a test event the way that real ones go, but past the log, the lease and the observers, so that it leaves no mark.
import { type JsonObject, objectOf, writeJson } from '../fhir/json.js';
import { tryLater } from '../fhir/outcome.js';
import { newEventId, type Snapshot } from '../store/events/snapshot.js';
import type { Subscription } from '../store/subscriptions/subscription.js';
import { type Channel, messageIdOf, type Verdict } from './channels/channel.js';
import { type Renderer, TEST_LABELS } from './render/renderer.js';

/** An endpoint that hangs holds a socket for each test, and a subscriber may have many subscriptions. */
const MAX_AT_ONCE_FOR_AN_OWNER = 4;

export interface TestResult {
  messageId: string;
  verdict: Verdict;
  durationMs: number;
}

function snapshotOf(resources: JsonObject[]): Snapshot {
  return {
    id: newEventId(),
    timestamp: Date.now(),
    resources: resources.map((resource) => ({
      ref: `${String(resource.resourceType)}/${String(resource.id)}`,
      text: writeJson({ ...resource, meta: { ...objectOf(resource.meta), security: TEST_LABELS } }),
    })),
  };
}

export class TestSender {
  private readonly running = new Set<Subscription>();

  constructor(
    private readonly renderer: Renderer,
    private readonly channel: Channel,
  ) {}

  /** The first of the resources is the focus. */
  async send(subscription: Subscription, resources: JsonObject[]): Promise<TestResult> {
    this.requireRoom(subscription);
    this.running.add(subscription);
    try {
      const snapshot = snapshotOf(resources);
      const rendered = await this.renderer.render({
        subscription,
        type: 'event-notification',
        events: [{ number: 0, snapshot }],
        content: subscription.definition.content,
        isTest: true,
      });
      const messageId = messageIdOf(snapshot.id, subscription);
      const startedAt = performance.now();
      const verdict = await this.channel.send(subscription, { id: messageId, ...rendered }).verdict;
      if (!verdict) throw new Error('A test was called off, which nothing does.');
      return { messageId, verdict, durationMs: Math.round(performance.now() - startedAt) };
    } finally {
      this.running.delete(subscription);
    }
  }

  private requireRoom({ tenant, owner, id }: Subscription): void {
    const ofOwner = [...this.running].filter((each) => each.tenant === tenant && each.owner === owner);
    if (ofOwner.some((each) => each.id === id))
      throw tryLater(429, 'A test of this subscription is still waiting for its answer.');
    if (ofOwner.length >= MAX_AT_ONCE_FOR_AN_OWNER)
      throw tryLater(429, `${MAX_AT_ONCE_FOR_AN_OWNER} tests of this subscriber are still waiting for their answers.`);
  }
}
