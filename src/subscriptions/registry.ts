// The one way to create or change a subscription: check, decide, and write unless it has changed.
import { randomBytes } from 'node:crypto';
import type { Settings } from '../config/settings.js';
import type { JsonObject } from '../fhir/json.js';
import { brokenRule, gone, problem, Refusal, requireVersion, tryLater } from '../fhir/outcome.js';
import type { Outbound } from '../network/outbound.js';
import type { Store } from '../store/store.js';
import type { Subscription, SubscriptionKey } from '../store/subscriptions/subscription.js';
import { type SubscriptionDetail, withEmptyLog } from '../store/subscriptions/detail.js';
import type { SubscriptionUpdate } from '../store/subscriptions/subscriptions.js';
import type { Catalog } from '../topics/catalog.js';
import { afterUpdate, describeStatusChange, initialState } from './lifecycle.js';
import { type Reading, readSubscription, type SubscriptionRequest } from './rules.js';

/** A receiver has this long to take up a new signing secret. */
const CO_SIGNING_MS = 24 * 3_600_000;
const MAX_TRIES = 100;

export interface Changed {
  subscription: SubscriptionDetail;
  /** For the audit trail. */
  statusChange?: string;
}

/** Ids sort by their time of creation, which gives searches a stable order. */
function newId(now: number): string {
  return now.toString(16).padStart(11, '0') + randomBytes(5).toString('hex');
}

/** Creates and changes subscriptions. Who may do so is decided before it is asked. */
export class Registry {
  constructor(
    private readonly store: Store,
    private readonly catalog: Catalog,
    private readonly outbound: Outbound,
    private readonly settings: Settings,
  ) {}

  async check(resource: JsonObject, stored?: Subscription): Promise<Reading> {
    const context = { catalog: this.catalog, strict: this.settings.BROKER_MAIA_STRICT, now: Date.now(), stored };
    const reading = readSubscription(resource, context);
    // Switching off must stay possible for an endpoint that is no longer allowed.
    const switchesOff = reading.request?.status === 'off' && reading.endpoint?.href === stored?.definition.endpoint;
    const objection = reading.endpoint && !switchesOff ? await this.outbound.vet(reading.endpoint) : undefined;
    if (objection === undefined) return reading;
    const findings = [...reading.findings, problem('security', objection, 'Subscription.channel.endpoint')];
    return { ...reading, findings, request: undefined };
  }

  async create(tenant: string, owner: string, resource: JsonObject): Promise<Changed> {
    const { end, definition } = await this.require(resource);
    await this.store.health.requireRoom();
    const now = Date.now();
    const key = { tenant, id: newId(now) };
    const state = initialState(owner, end, now);
    const limit = this.settings.BROKER_MAX_SUBSCRIPTIONS;
    if (!(await this.store.subscriptions.create(key, state, definition, limit))) {
      throw brokenRule(
        `This tenant has its ${limit} subscriptions. Delete one, or have BROKER_MAX_SUBSCRIPTIONS raised.`,
      );
    }
    return { subscription: withEmptyLog({ ...key, ...state, definition, count: 0, ownerValidUntil: Infinity }) };
  }

  update(key: SubscriptionKey, resource: JsonObject, ifMatch: string | undefined): Promise<Changed> {
    return this.change(key, async (stored) => {
      requireVersion(ifMatch, stored.version, `Subscription/${key.id}`);
      const request = await this.require(resource, stored);
      return { patch: afterUpdate(stored, request, Date.now()), definition: request.definition };
    });
  }

  async rotateSecret(key: SubscriptionKey): Promise<string> {
    const secret = `whsec_${randomBytes(32).toString('base64')}`;
    await this.change(key, ({ definition }) => {
      const previous = definition.secrets.slice(0, 1).map((each) => ({ ...each, until: Date.now() + CO_SIGNING_MS }));
      return { patch: {}, definition: { ...definition, secrets: [{ secret }, ...previous] } };
    });
    return secret;
  }

  /** Reads, decides and writes, and starts over if the subscription has changed in between. */
  async change(
    key: SubscriptionKey,
    decide: (stored: SubscriptionDetail) => SubscriptionUpdate | Promise<SubscriptionUpdate>,
  ): Promise<Changed> {
    for (let tries = 0; tries < MAX_TRIES; tries += 1) {
      const stored = await this.store.subscriptions.read(key);
      if (!stored) throw gone(`Subscription/${key.id} has been deleted.`);
      const update = await decide(stored);
      if (await this.store.subscriptions.update(stored, update)) {
        const subscription = { ...stored, ...update.patch, definition: update.definition ?? stored.definition };
        return { subscription, statusChange: describeStatusChange(stored.status, subscription.status) };
      }
    }
    throw tryLater(503, 'The subscription keeps being changed by others; try again.');
  }

  private async require(resource: JsonObject, stored?: Subscription): Promise<SubscriptionRequest> {
    const { request, findings } = await this.check(resource, stored);
    if (!request) throw new Refusal(422, findings);
    return request;
  }
}
