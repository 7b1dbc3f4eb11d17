// Checks a Subscription's `channel`: its type, endpoint, payload and timing.
import { parse as parseMediaType } from 'content-type';
import { backport, type ChannelType, type ContentLevel, type Format, isR4 } from '../fhir/backport.js';
import { type JsonObject, objectOf, objectsOf, textOf } from '../fhir/json.js';
import { type Finding, problem, warning } from '../fhir/outcome.js';

const CHANNEL = 'Subscription.channel';
const DEFAULT_TIMEOUT_SECONDS = 10;
const MAX_TIMEOUT_SECONDS = 60;
const MAX_INTEGER = 2 ** 31 - 1;
const MAX_ENDPOINT_LENGTH = 4096;

function extensions(holder: unknown, name: string): JsonObject[] {
  return objectsOf(objectOf(holder).extension).filter(({ url }) => url === backport(name));
}

function readNumber(channel: JsonObject, name: string, minimum: 0 | 1, findings: Finding[]): number | undefined {
  const [extension, ...repeats] = extensions(channel, name);
  if (!extension) return undefined;
  const value = extension.valueUnsignedInt ?? extension.valuePositiveInt ?? extension.valueInteger;
  const inRange = typeof value === 'number' && Number.isInteger(value) && value >= minimum && value <= MAX_INTEGER;
  if (inRange && repeats.length === 0) return value;
  const wanted = minimum === 0 ? 'valueUnsignedInt' : 'valuePositiveInt';
  findings.push(
    problem(
      'value',
      `${name} may stand once, with a ${wanted}: a whole number from ${minimum}.`,
      `${CHANNEL}.extension('${backport(name)}')`,
    ),
  );
  return undefined;
}

export function readTiming(
  channel: JsonObject,
  strict: boolean,
  findings: Finding[],
): { heartbeatMs: number; timeoutMs: number } {
  const heartbeat = readNumber(channel, 'backport-heartbeat-period', 0, findings) ?? 0;
  if (strict && heartbeat % 60 !== 0) {
    const element = `${CHANNEL}.extension('${backport('backport-heartbeat-period')}')`;
    findings.push(problem('value', 'backport-heartbeat-period must be a multiple of 60 seconds.', element));
  }
  // Checked and otherwise unused: one event per bundle meets any maximum.
  readNumber(channel, 'backport-max-count', 1, findings);
  const timeout = readNumber(channel, 'backport-timeout', 0, findings) ?? 0;
  if (timeout > MAX_TIMEOUT_SECONDS) {
    const message = `backport-timeout counts as ${MAX_TIMEOUT_SECONDS} seconds, the longest that the broker waits.`;
    findings.push(warning('value', message, `${CHANNEL}.extension('${backport('backport-timeout')}')`));
  }
  return {
    heartbeatMs: heartbeat * 1000,
    timeoutMs: Math.min(timeout === 0 ? DEFAULT_TIMEOUT_SECONDS : timeout, MAX_TIMEOUT_SECONDS) * 1000,
  };
}

export function readChannelType(
  channel: JsonObject,
  allowed: readonly ChannelType[],
  findings: Finding[],
): ChannelType | undefined {
  const type = allowed.find((each) => each === channel.type);
  if (type && extensions(channel._type, 'backport-channel-type').length === 0) return type;
  const message = `channel.type must be ${allowed.join(' or ')} for this topic, with no custom channel type.`;
  findings.push(problem('not-supported', message, `${CHANNEL}.type`));
  return undefined;
}

/** The client of a websocket connects to the broker, so there is no request that could have an address or headers. */
export function checkWebsocket({ endpoint, header }: JsonObject, findings: Finding[]): void {
  if (endpoint !== undefined) {
    const message = 'A websocket subscription has no channel.endpoint; $get-ws-binding-token says where to connect.';
    findings.push(problem('value', message, `${CHANNEL}.endpoint`));
  }
  if (header !== undefined)
    findings.push(warning('not-supported', 'channel.header is dropped: a websocket has none.', `${CHANNEL}.header`));
}

export function parseEndpoint(text: string): URL | undefined {
  return text.length > MAX_ENDPOINT_LENGTH || /[\s\p{Control}]/u.test(text)
    ? undefined
    : (URL.parse(text) ?? undefined);
}

export function readEndpoint(channel: JsonObject, findings: Finding[]): URL | undefined {
  const url = parseEndpoint(textOf(channel.endpoint) ?? '');
  if (url) return url;
  findings.push(
    problem('value', 'channel.endpoint must be an absolute https URL, without spaces.', `${CHANNEL}.endpoint`),
  );
  return undefined;
}

export function readPayload(channel: JsonObject, allowed: readonly Format[], findings: Finding[]): Format | undefined {
  const { type, parameters } = parseMediaType(textOf(channel.payload) ?? '');
  const format = allowed.find((each) => each === type);
  if (format && /^utf-?8$/i.test(parameters.charset ?? 'utf-8') && isR4(parameters.fhirversion)) return format;
  const message = `channel.payload must be ${allowed.join(' or ')} for this topic, in UTF-8 and FHIR version 4.0.`;
  findings.push(problem('not-supported', message, `${CHANNEL}.payload`));
  return undefined;
}

export function readContent(
  channel: JsonObject,
  allowed: readonly ContentLevel[],
  findings: Finding[],
): ContentLevel | undefined {
  const element = `${CHANNEL}.payload`;
  const [extension, ...repeats] = extensions(channel._payload, 'backport-payload-content');
  const content = allowed.find((level) => level === extension?.valueCode);
  if (content === undefined || repeats.length > 0) {
    const message = `channel.payload needs exactly one backport-payload-content extension, with the valueCode ${allowed.join(' or ')}.`;
    findings.push(problem('value', message, `${element}.extension('${backport('backport-payload-content')}')`));
  }
  return content;
}
