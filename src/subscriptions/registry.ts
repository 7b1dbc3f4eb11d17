// The one way to create or change a subscription: check, decide, and write unless it has changed.
import { randomBytes } from 'node:crypto';
import type { Settings } from '../config/settings.js';
import { type JsonObject, plainObject, writeJson } from '../fhir/json.js';
import {
  asWarnings,
  brokenRule,
  type Finding,
  gone,
  problem,
  Refusal,
  requireVersion,
  tryLater,
  unreadable,
} from '../fhir/outcome.js';
import { checkStructure } from '../fhir/structure.js';
import type { Outbound } from '../network/outbound.js';
import type { NewEvent } from '../store/events/stored-event.js';
import type { Store } from '../store/store.js';
import type { Subscription, SubscriptionKey } from '../store/subscriptions/subscription.js';
import { type SubscriptionDetail, withEmptyLog } from '../store/subscriptions/detail.js';
import type { SubscriptionUpdate } from '../store/subscriptions/subscriptions.js';
import type { Catalog } from '../topics/catalog.js';
import { differences } from './comparison.js';
import {
  afterRegisteringAgain,
  afterUpdate,
  describeStatusChange,
  initialState,
  type SubscriptionRequest,
} from './lifecycle.js';
import { afterProtecting, type Protection } from './protection.js';
import { aboutCreated, aboutGap, aboutMatch } from './registration-warnings.js';
import { type Reading, readSubscription } from './rules.js';

/** A receiver has this long to take up a new signing secret. */
const CO_SIGNING_MS = 24 * 3_600_000;
const MAX_TRIES = 100;

export interface Changed {
  subscription: SubscriptionDetail;
  /** For the audit trail. */
  statusChange?: string;
}

/** What became of a Subscription that its owner sent. */
export interface Registered extends Changed {
  outcome: 'created' | 'updated' | 'found';
  warnings: Finding[];
}

interface Owner {
  tenant: string;
  name: string;
}

/** The search of a conditional request. */
export type Condition = (subscription: Subscription) => boolean;

/** The events that a write to a subscription causes, given what that will be or, for a deletion, last was. */
export type ChangeDetector = (subscription: Subscription, fate: 'written' | 'deleted') => Promise<NewEvent[]>;

interface Accepted extends SubscriptionRequest {
  warnings: Finding[];
}

/** Ids sort by their time of creation, which gives searches a stable order. */
function newId(now: number): string {
  return now.toString(16).padStart(11, '0') + randomBytes(5).toString('hex');
}

/** Repeats an attempt that gives nothing, because what it had read was changed before it could write. */
async function untilUncontested<T>(attempt: () => Promise<T | undefined>): Promise<T> {
  for (let tries = 0; tries < MAX_TRIES; tries += 1) {
    const result = await attempt();
    if (result) return result;
  }
  throw tryLater(503, 'The subscription keeps being changed by others; try again.');
}

/** Departures from R4, except in elements of which a rule has already spoken. */
function structureFindings(resource: JsonObject, said: Finding[]): Finding[] {
  const named = new Set(said.map(({ expression }) => expression));
  return checkStructure(plainObject(writeJson(resource))).filter(({ expression }) => !named.has(expression));
}

/** Creates and changes subscriptions. Who may do so is decided before it is asked. */
export class Registry {
  constructor(
    private readonly store: Store,
    private readonly catalog: Catalog,
    private readonly outbound: Outbound,
    private readonly settings: Settings,
    private readonly eventsOf: ChangeDetector,
  ) {}

  /** All that there is to say about a new Subscription. */
  async check(resource: JsonObject, stored?: Subscription): Promise<{ findings: Finding[] }> {
    const { findings } = await this.read(resource, stored);
    return { findings: [...findings, ...structureFindings(resource, findings)] };
  }

  async create(owner: Owner, resource: JsonObject): Promise<Registered> {
    const request = await this.require(resource);
    return untilUncontested(() => this.tryCreate(owner, request));
  }

  /** FHIR's conditional create, among the owner's own. */
  createUnlessFound(owner: Owner, resource: JsonObject, condition: Condition): Promise<Registered> {
    return untilUncontested(async () => {
      const { owned, match } = await this.search(owner, condition);
      const request = await this.require(resource, undefined, match);
      if (!match) return this.tryCreateBeside(owned, owner, request, condition);
      await this.store.subscriptions.awaitReplicas();
      const warnings = [...aboutMatch(match, request.definition), ...request.warnings];
      return { outcome: 'found', subscription: match, warnings };
    });
  }

  /** FHIR's conditional update, among the owner's own. */
  createOrUpdate(owner: Owner, resource: JsonObject, condition: Condition, ifMatch?: string): Promise<Registered> {
    return untilUncontested(async () => {
      const { owned, match } = await this.search(owner, condition);
      if (resource.id !== undefined && resource.id !== match?.id) {
        const message = 'The search finds no subscription with this id. Leave id out; the broker assigns it.';
        throw unreadable(message, 'Subscription.id');
      }
      requireVersion(ifMatch, match?.version ?? 0, 'the subscription that is searched for');
      const request = await this.require(resource, match);
      if (match) return this.tryUpdate(match, request, afterRegisteringAgain);
      return this.tryCreateBeside(owned, owner, request, condition);
    });
  }

  update(key: SubscriptionKey, resource: JsonObject, ifMatch: string | undefined): Promise<Registered> {
    return untilUncontested(async () => {
      const stored = await this.stored(key);
      requireVersion(ifMatch, stored.version, `Subscription/${key.id}`);
      return this.tryUpdate(stored, await this.require(resource, stored), afterUpdate);
    });
  }

  /** `dropped` counts the events that will never be delivered. Given a version, it is `stale` if it is at another. */
  async delete(subscription: Subscription, version?: number): Promise<{ stale: boolean; dropped: number }> {
    return this.store.subscriptions.delete(subscription, version, await this.eventsOf(subscription, 'deleted'));
  }

  async rotateSecret(key: SubscriptionKey): Promise<string> {
    const secret = `whsec_${randomBytes(32).toString('base64')}`;
    await this.change(key, ({ definition }) => {
      const previous = definition.secrets.slice(0, 1).map((each) => ({ ...each, until: Date.now() + CO_SIGNING_MS }));
      return { patch: {}, definition: { ...definition, secrets: [{ secret }, ...previous] } };
    });
    return secret;
  }

  /** Sets or removes an encryption key or an OAuth2 client. */
  protect(key: SubscriptionKey, change: Protection): Promise<Changed> {
    return this.change(key, (stored) => afterProtecting(stored, change, Date.now()));
  }

  /** Reads, decides and writes, and starts over if the subscription has changed in between. */
  change(
    key: SubscriptionKey,
    decide: (stored: SubscriptionDetail) => SubscriptionUpdate | Promise<SubscriptionUpdate>,
  ): Promise<Changed> {
    return untilUncontested(async () => {
      const stored = await this.stored(key);
      return this.tryChange(stored, await decide(stored));
    });
  }

  private async stored(key: SubscriptionKey): Promise<SubscriptionDetail> {
    const stored = await this.store.subscriptions.read(key);
    if (!stored) throw gone(`Subscription/${key.id} has been deleted.`);
    return stored;
  }

  private async search(
    { tenant, name }: Owner,
    condition: Condition,
  ): Promise<{ owned: Subscription[]; match: SubscriptionDetail | undefined }> {
    const { subscriptions } = this.store;
    const owned: SubscriptionDetail[] = [];
    for await (const each of subscriptions.each(tenant, await subscriptions.ids(tenant, name))) owned.push(each);
    const matches = owned.filter(condition);
    if (matches.length <= 1) return { owned, match: matches[0] };
    const message = `The search matches ${matches.length} of your subscriptions. Narrow it, or delete all but one; GET Subscription with the same search lists them.`;
    throw new Refusal(412, [problem('multiple-matches', message)]);
  }

  private async tryCreate(
    { tenant, name }: Owner,
    { end, definition, warnings }: Accepted,
    owned?: Subscription[],
  ): Promise<Registered | undefined> {
    await this.store.health.requireRoom();
    const now = Date.now();
    const key = { tenant, id: newId(now) };
    const state = initialState(name, end, now);
    const limit = this.settings.BROKER_MAX_SUBSCRIPTIONS;
    const subscription = withEmptyLog({ ...key, ...state, definition, count: 0, ownerValidUntil: Infinity });
    const events = await this.eventsOf(subscription, 'written');
    const result = await this.store.subscriptions.create(key, state, definition, limit, owned, events);
    if (result === 'stale') return undefined;
    if (result === 'full') {
      throw brokenRule(
        `This tenant has its ${limit} subscriptions. Delete one, or have BROKER_MAX_SUBSCRIPTIONS raised.`,
      );
    }
    return { outcome: 'created', subscription, warnings };
  }

  /** Creates only while the owner's subscriptions are still those that the search went through. */
  private async tryCreateBeside(
    owned: Subscription[],
    owner: Owner,
    request: Accepted,
    condition: Condition,
  ): Promise<Registered | undefined> {
    const created = await this.tryCreate(owner, request, owned);
    if (!created) return undefined;
    const isFoundAgain = condition({ ...created.subscription, status: 'active' });
    return { ...created, warnings: [...aboutCreated(created.subscription, owned, isFoundAgain), ...created.warnings] };
  }

  private async tryUpdate(
    stored: SubscriptionDetail,
    request: Accepted,
    patchFor: typeof afterUpdate,
  ): Promise<Registered | undefined> {
    // Storing a definition makes every process index it anew, and every write under way start over.
    const definition = differences(stored.definition, request.definition).length > 0 ? request.definition : undefined;
    const patch = patchFor(stored, request, Date.now());
    if (!definition && Object.keys(patch).length === 0) {
      await this.store.subscriptions.awaitReplicas();
      return { outcome: 'found', subscription: stored, warnings: request.warnings };
    }
    const changed = await this.tryChange(stored, { patch, definition });
    if (!changed) return undefined;
    return {
      ...changed,
      outcome: 'updated',
      warnings: [...aboutGap(stored, changed.subscription), ...request.warnings],
    };
  }

  private async tryChange(stored: SubscriptionDetail, update: SubscriptionUpdate): Promise<Changed | undefined> {
    const subscription = { ...stored, ...update.patch, definition: update.definition ?? stored.definition };
    const events = subscription.version === stored.version ? [] : await this.eventsOf(subscription, 'written');
    if (!(await this.store.subscriptions.update(stored, update, events))) return undefined;
    return { subscription, statusChange: describeStatusChange(stored.status, subscription.status) };
  }

  private async read(resource: JsonObject, stored?: Subscription, match?: Subscription): Promise<Reading> {
    const context = { catalog: this.catalog, strict: this.settings.BROKER_MAIA_STRICT, now: Date.now(), stored, match };
    const reading = readSubscription(resource, context);
    // Switching off must stay possible for an endpoint that is no longer allowed.
    const switchesOff = reading.request?.status === 'off' && reading.endpoint?.href === stored?.definition.endpoint;
    const objection = reading.endpoint && !switchesOff ? await this.outbound.vet(reading.endpoint) : undefined;
    if (objection === undefined) return reading;
    const findings = [...reading.findings, problem('security', objection, 'Subscription.channel.endpoint')];
    return { ...reading, findings, request: undefined };
  }

  private async require(resource: JsonObject, stored?: Subscription, match?: Subscription): Promise<Accepted> {
    const { request, findings } = await this.read(resource, stored, match);
    if (!request) throw new Refusal(422, findings);
    return { ...request, warnings: asWarnings([...findings, ...structureFindings(resource, findings)]) };
  }
}
