// Reads a Subscription resource into a definition, or into all that is wrong with it.
import { z } from 'zod';
import {
  CHANNEL_TYPES,
  CONTENT_LEVELS,
  FORMATS,
  SUBSCRIPTION_STATUSES,
  type SubscriptionStatus,
} from '../fhir/backport.js';
import { type JsonObject, objectOf, textOf, writeJson } from '../fhir/json.js';
import { type Finding, isError, problem, quoted, warning } from '../fhir/outcome.js';
import type { Definition, Subscription } from '../store/subscriptions/subscription.js';
import type { Catalog } from '../topics/catalog.js';
import type { Topic } from '../topics/topic.js';
import {
  checkWebsocket,
  readChannelType,
  readContent,
  readEndpoint,
  readPayload,
  readTiming,
} from './channel-rules.js';
import { checkExtensions } from './extensions.js';
import { readFilters } from './filter-criteria.js';
import { MASK, readHeaders } from './headers.js';
import { stillBehind } from './left-behind.js';
import type { SubscriptionRequest } from './lifecycle.js';
import { aboutReplacedHeader, aboutUnfoundedTags, keptProtection, withoutProtectionTags } from './protection.js';

const instant = z.iso.datetime({ offset: true });

/** R4's elements. Any other is refused, since it may be a misspelt filter or header. */
const ELEMENTS =
  /^_?(resourceType|id|meta|implicitRules|language|text|contained|(modifierE|e)xtension|status|contact|end|reason|criteria|error|channel)$/;
const CHANNEL_ELEMENTS = /^_?(id|(modifierE|e)xtension|type|endpoint|payload|header)$/;

export interface Reading {
  findings: Finding[];
  /** Known even when other things are wrong, so that the address guard can add its finding to theirs. */
  endpoint: URL | undefined;
  request: SubscriptionRequest | undefined;
}

export interface RuleContext {
  catalog: Catalog;
  strict: boolean;
  now: number;
  /** For an update. */
  stored: Subscription | undefined;
  /** For a conditional create: the subscription that it has found. */
  match?: Subscription;
}

function checkElements(holder: JsonObject, known: RegExp, path: string, findings: Finding[]): void {
  for (const name of Object.keys(holder)
    .filter((each) => !known.test(each))
    .slice(0, 10)) {
    findings.push(problem('structure', `${path} has no element ${quoted(name)}.`, path));
  }
  if (holder.modifierExtension !== undefined && JSON.stringify(holder.modifierExtension) !== '[]') {
    findings.push(problem('extension', 'No modifier extension is supported here.', `${path}.modifierExtension`));
  }
}

function readStatus(
  { status }: JsonObject,
  { stored }: RuleContext,
  findings: Finding[],
): SubscriptionStatus | undefined {
  const allowed = stored ? SUBSCRIPTION_STATUSES : (['requested', 'active'] as const);
  const found = allowed.find((each) => each === status);
  const message = stored
    ? `status must be one of ${allowed.join(', ')}.`
    : 'The status of a new subscription must be requested.';
  if (!found) findings.push(problem('value', message, 'Subscription.status'));
  return found;
}

function readEnd({ end, status }: JsonObject, { now }: RuleContext, findings: Finding[]): number {
  if (end === undefined) return 0;
  const time = Date.parse(instant.safeParse(end).data ?? '');
  if (Number.isNaN(time)) {
    findings.push(
      problem('value', 'end must be an instant with a time zone, such as 2030-01-31T12:00:00Z.', 'Subscription.end'),
    );
  } else if (time <= now && status !== 'off') {
    findings.push(problem('value', 'end is in the past; remove it or set a later one.', 'Subscription.end'));
  }
  return time;
}

function readTopic({ criteria }: JsonObject, { catalog, stored }: RuleContext, findings: Finding[]): Topic | undefined {
  const topic = catalog.find(textOf(criteria) ?? '');
  if (!topic) {
    const offered = catalog.topics.map(({ url }) => url).join(', ');
    findings.push(
      problem('not-supported', `criteria must be the canonical URL of a topic: ${offered}.`, 'Subscription.criteria'),
    );
  } else if (stored && stored.definition.topic !== topic.url) {
    findings.push(
      problem('business-rule', 'The topic cannot be changed; create another subscription.', 'Subscription.criteria'),
    );
  }
  return topic;
}

/** The resource as it will be read back. */
function keptResource(resource: JsonObject, headers: Definition['headers']): string {
  const { id, status, error, ...kept } = withoutProtectionTags(resource);
  const { header, _header, ...channel } = objectOf(resource.channel);
  const masked = headers.length > 0 ? { header: headers.map(([name]) => `${name}: ${MASK}`) } : {};
  return writeJson({ ...kept, channel: { ...channel, ...masked } });
}

/** Holds a Subscription against the Backport guide and its topic's rules, and reports everything at once. */
export function readSubscription(resource: JsonObject, context: RuleContext): Reading {
  const findings: Finding[] = [];
  const stored = context.stored?.definition;
  const channel = objectOf(resource.channel);

  checkElements(resource, ELEMENTS, 'Subscription', findings);
  checkElements(channel, CHANNEL_ELEMENTS, 'Subscription.channel', findings);
  findings.push(...checkExtensions(resource, context.stored ?? context.match));
  const status = readStatus(resource, context, findings);
  if (!textOf(resource.reason)?.trim())
    findings.push(problem('required', 'reason is required.', 'Subscription.reason'));
  const end = readEnd(resource, context, findings);
  const topic = readTopic(resource, context, findings);
  const filters = topic ? readFilters(resource._criteria, topic, findings) : [];

  const channelType = readChannelType(channel, topic?.rules.channelTypes ?? CHANNEL_TYPES, findings);
  const isWebsocket = channel.type === 'websocket';
  if (isWebsocket && channelType) checkWebsocket(channel, findings);
  const endpoint = isWebsocket ? undefined : readEndpoint(channel, findings);
  const payload = readPayload(channel, topic?.rules.payloadTypes ?? FORMATS, findings);
  const content = readContent(channel, topic?.rules.payloadContent ?? CONTENT_LEVELS, findings);
  const timing = readTiming(channel, context.strict, findings);
  const originChanged =
    stored !== undefined && endpoint !== undefined && URL.parse(stored.endpoint)?.origin !== endpoint.origin;
  const headerRules = { onlyName: topic?.rules.onlyHeader, stored: stored?.headers ?? [], originChanged };
  const headers = isWebsocket ? [] : readHeaders(channel.header, headerRules, findings);
  if (channel._header !== undefined)
    findings.push(warning('not-supported', 'channel._header is dropped.', 'Subscription.channel.header'));

  if (!status || !topic || !channelType || !payload || !content || findings.some(isError))
    return { findings, endpoint, request: undefined };
  const protection = keptProtection(stored, !isWebsocket && !originChanged, findings);
  findings.push(
    ...aboutUnfoundedTags(resource, stored ?? context.match?.definition ?? {}),
    ...aboutReplacedHeader({ ...protection, headers }),
  );
  const definition = {
    resource: keptResource(resource, headers),
    topic: topic.url,
    filters,
    channelType,
    endpoint: endpoint?.href ?? '',
    headers,
    payload,
    content,
    ...timing,
    secrets: stored?.secrets ?? [],
    merges: stored && stillBehind(stored, filters),
    ...protection,
  };
  return { findings, endpoint, request: { status, end, definition } };
}
