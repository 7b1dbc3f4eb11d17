// Keeps exactly one working subscription for each topic at the upstream.
//
// The upstream's list is the truth, and the stored id only says which of several to keep. A check may therefore be
// killed at any point, or run beside another: whatever it created is found by the next, and kept or removed.
import { mintRelaySecret } from '../../../access/relay-secret.js';
import { type JsonObject, objectOf, objectsOf, textOf, writeJson } from '../../../fhir/json.js';
import { SUBSCRIPTION_STATUSES } from '../../../fhir/backport.js';
import type { Link, RelayLinks } from '../../../store/relay-link/relay-links.js';
import type { Logger } from '../../../telemetry/log.js';
import type { Catalog } from '../../../topics/catalog.js';
import { UpstreamError } from '../../upstream/upstream-error.js';
import type { Upstream } from '../../upstream/upstream.js';
import { afterCheck, afterFinding, afterLoss, isSilent, LIMITS_WITHOUT_HEARTBEATS } from './continuity.js';
import type { Gaps } from './gaps.js';
import type { RelayLink } from './link.js';
import {
  type Callback,
  hasHeartbeatPeriod,
  hasOurSecret,
  isOurs,
  isUpToDate,
  subscriptionIdIn,
  wantedSubscription,
  withMatchAllFilter,
} from './own-subscription.js';

type Found = JsonObject & { id: string };

export interface KeeperParts {
  link: RelayLink;
  links: RelayLinks;
  catalog: Catalog;
  gaps: Gaps;
  publicUrl: string;
  log: Logger;
}

function unlessGone(error: unknown): undefined {
  if (error instanceof UpstreamError && (error.status === 404 || error.status === 410)) return undefined;
  throw error;
}

function isInvalid(error: unknown): error is UpstreamError {
  return error instanceof UpstreamError && (error.status === 400 || error.status === 422);
}

async function advertises(upstream: Upstream, topic: string): Promise<boolean> {
  try {
    return writeJson((await upstream.read('metadata', 'CapabilityStatement')).resource).includes(topic);
  } catch (error) {
    if (error instanceof UpstreamError && error.status !== undefined && error.status < 500) return false;
    throw error;
  }
}

/**
 * Of a subscription that is active. A server that advertises the topic, as MAIA does, follows the Backport guide and
 * has sent a handshake. If that has not come, it went to a wrong address, and the silence must stay an error.
 */
async function lacksHeartbeats(upstream: Upstream, topic: string, found: Found, link: Link): Promise<boolean> {
  if (link.lacksHeartbeats) return true;
  if (link.hasSent === 'heartbeat') return false;
  if (link.hasSent === 'handshake') return !hasHeartbeatPeriod(found);
  return !(await advertises(upstream, topic));
}

/** MAIA ignores any query, so none is sent. */
async function listOurs(upstream: Upstream, callback: Callback): Promise<Found[]> {
  const ours = new Map<string, Found>();
  for await (const page of upstream.pages('Subscription')) {
    for (const resource of objectsOf(page.resource.entry).map((entry) => objectOf(entry.resource))) {
      const id = subscriptionIdIn(`${textOf(resource.resourceType)}/${textOf(resource.id) ?? ''}`);
      if (id !== undefined && isOurs(resource, callback)) ours.set(id, { ...resource, id });
    }
  }
  return [...ours.values()].sort((a, b) => a.id.localeCompare(b.id));
}

function topicOf({ criteria }: JsonObject): string {
  return textOf(criteria)?.split('|')[0] ?? '';
}

export class Keeper {
  constructor(private readonly parts: KeeperParts) {}

  /** Returns whether everything was found in order. */
  async check(stopping: AbortSignal): Promise<boolean> {
    const { link, links, gaps, publicUrl, log } = this.parts;
    const upstream = link.upstream(stopping);
    const callback = { publicUrl, secret: await links.offerSecret(link.tenant, mintRelaySecret()) };
    const listing = listOurs(upstream, callback);
    // A failure to list is reported for each topic below.
    const unwanted = (await listing.catch(() => [])).filter((each) => !link.topics.includes(topicOf(each)));
    let isInOrder = true;
    for (const topic of link.topics) {
      let error: string | undefined;
      try {
        if (!(await this.keep(upstream, callback, topic, await listing))) isInOrder = false;
      } catch (fault) {
        if (stopping.aborted) return false;
        if (!(fault instanceof UpstreamError)) throw fault;
        error = fault.message;
        isInOrder = false;
      }
      await this.noteError(topic, error);
      await gaps.fetch(topic, stopping, () => true);
    }
    for (const { id } of unwanted) {
      await this.remove(upstream, id).catch((fault: unknown) => {
        if (!(fault instanceof UpstreamError)) throw fault;
        log.warn({ id }, `the relay cannot remove its subscription to a topic that it has given up: ${fault.message}`);
      });
    }
    return isInOrder;
  }

  private async keep(upstream: Upstream, callback: Callback, topic: string, ours: Found[]): Promise<boolean> {
    const { link, log } = this.parts;
    const listed = ours.filter((each) => topicOf(each) === topic);
    const kept = (await this.findStored(upstream, callback, topic, listed)) ?? listed[0];
    if (!kept) {
      const id = subscriptionIdIn(await this.request(upstream, callback, topic));
      await link.update(topic, (stored) => ({ ...stored, id: stored.id ?? id, status: 'requested' }));
      log.info({ topic, id }, 'the relay has subscribed upstream');
      return false;
    }

    const { id } = kept;
    const status = SUBSCRIPTION_STATUSES.find((each) => each === kept.status) ?? 'error';
    const isStopped = status === 'error' || status === 'off' || !isUpToDate(kept, callback);
    const statusReason =
      status === 'error' ? await upstream.fitToShow(textOf(kept.error) ?? '', [callback.secret]) : '';
    const state = await link.update(topic, (stored) => {
      if ((stored.id ?? id) !== id) return stored;
      // One that was made for a store that is lost has a past, which is not to be delivered again.
      const isInherited = stored.id === undefined && !hasOurSecret(kept, callback);
      return {
        ...afterFinding(stored, status, isStopped),
        id,
        // Once events have flowed, the upstream's text may quote one, and with it a patient.
        ...(statusReason !== '' && (stored.heardAt ?? stored.checkedAt) === undefined && { statusReason }),
        ...(isInherited && { lastNumber: undefined }),
      };
    });
    // Another was chosen meanwhile.
    if (state.id !== id) return false;

    if (isStopped || (status === 'requested' && isSilent(state, Date.now()))) {
      await this.request(upstream, callback, topic, id);
      log.warn({ topic, id, status }, 'the relay has asked the upstream for a new handshake');
    }
    for (const duplicate of listed.filter((each) => each.id !== id)) await this.remove(upstream, duplicate.id);
    const isActive = status === 'active' && !isStopped;
    if (isActive && (await lacksHeartbeats(upstream, topic, kept, state))) {
      const isAsFound = (stored: Link): boolean => stored.id === id && stored.hasSent === state.hasSent;
      await link.update(topic, (stored) => (isAsFound(stored) ? afterCheck(stored, Date.now()) : stored));
      if (!state.lacksHeartbeats) log.warn({ topic }, `the relay has limits here. ${LIMITS_WITHOUT_HEARTBEATS}`);
    }
    return isActive;
  }

  /** Creates the subscription, or puts it back to `requested`. A server that takes the plain form, as MAIA does, never sees another. */
  private async request(
    upstream: Upstream,
    callback: Callback,
    topic: string,
    id?: string,
  ): Promise<string | undefined> {
    const { rules, focusTypes: [focusType = ''] = [] } = this.parts.catalog.find(topic) ?? {};
    const plain = wantedSubscription(callback, topic, rules?.subscriptionProfile);
    const send = (subscription: JsonObject): Promise<string | undefined> =>
      id === undefined
        ? upstream.write('POST', 'Subscription', subscription, [callback.secret])
        : upstream.write('PUT', `Subscription/${id}`, { ...subscription, id }, [callback.secret]);
    return send(plain).catch((first: unknown) => {
      if (!isInvalid(first)) throw first;
      return send(withMatchAllFilter(plain, focusType)).catch((second: unknown) => {
        if (!isInvalid(second) || second.message === first.message) throw second;
        throw new UpstreamError(`${first.message} The broker then added a filter. ${second.message}`, second.status);
      });
    });
  }

  /** A search may lag behind, so only a read shows that the subscription is gone. */
  private async findStored(
    upstream: Upstream,
    callback: Callback,
    topic: string,
    listed: Found[],
  ): Promise<Found | undefined> {
    const { link } = this.parts;
    const { id } = await link.read(topic);
    if (id === undefined) return undefined;
    const found =
      listed.find((each) => each.id === id) ??
      (await upstream.read(`Subscription/${id}`, 'Subscription').catch(unlessGone))?.resource;
    // An upstream that was set up anew may have given the id to another party.
    if (found && isOurs(found, callback) && topicOf(found) === topic) return { ...found, id };
    await link.update(topic, (stored) => (stored.id === id ? afterLoss(stored) : stored));
    return undefined;
  }

  private async remove(upstream: Upstream, id: string): Promise<void> {
    await upstream.write('DELETE', `Subscription/${id}`).catch(unlessGone);
    this.parts.log.warn({ id }, 'the relay has removed a surplus subscription of its own upstream');
  }

  private async noteError(topic: string, error: string | undefined): Promise<void> {
    const { link, log } = this.parts;
    if ((await link.read(topic)).error === error) return;
    if (error !== undefined) log.warn({ topic }, `the relay cannot keep its subscription: ${error}`);
    await link.update(topic, (stored) => ({ ...stored, error }));
  }
}
