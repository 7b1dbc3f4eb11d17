// Finds extensions that are meant to steer a subscription, but stand where nothing reads them or are misspelt.
import { isDeepStrictEqual } from 'node:util';
import { backport } from '../fhir/backport.js';
import { isObject, type JsonObject, objectOf, readJson } from '../fhir/json.js';
import { oncePer } from '../fhir/once.js';
import { type Finding, problem, warning } from '../fhir/outcome.js';
import type { Definition, Subscription } from '../store/subscriptions/subscription.js';

const MAX_REPORTED = 10;

/** The element whose `extension` array each one is read from. */
const HOMES = new Map([
  ['backport-filter-criteria', '_criteria'],
  ['backport-payload-content', 'channel._payload'],
  ['backport-channel-type', 'channel._type'],
  ['backport-heartbeat-period', 'channel'],
  ['backport-timeout', 'channel'],
  ['backport-max-count', 'channel'],
]);

/** Anybody else's extension may stand anywhere, and means nothing to the broker. */
const MEANT_TO_STEER = [
  /subscriptions?[-_]?backport/i,
  /hl7\.org\/.*backport/i,
  /(^|\/)backport[-_]?(filter|payload|channel|heartbeat|timeout|max)/i,
  // R5's own elements, in the form that FHIR gives them for earlier versions.
  /\/extension-Subscription\./i,
];

interface Stray {
  extension: JsonObject;
  /** Such as `channel._payload.extension[1]`. */
  path: string;
  /** Operators read it, so it repeats nothing that the subscriber wrote but the names of elements. */
  message: string;
}

function withoutIndexes(path: string): string {
  return path.replaceAll(/\[\d+\]/g, '[]');
}

function objection(url: string, path: string): string | undefined {
  const [name, home] = [...HOMES].find(([each]) => url.toLowerCase().includes(each)) ?? [];
  if (name === undefined) {
    return `The extension at ${path} has no effect: it is none of the Backport guide's ${[...HOMES.keys()].join(', ')}.`;
  }
  if (url !== backport(name)) return `The extension at ${path} has no effect: its url must be ${backport(name)}.`;
  if (withoutIndexes(path) === `${home}.extension[]`) return undefined;
  return `${name} has no effect at ${path}; it belongs in the array ${home}.extension.`;
}

function* straysIn(value: unknown, path = ''): Generator<Stray> {
  if (Array.isArray(value)) {
    for (const [index, item] of value.entries()) yield* straysIn(item, `${path}[${index}]`);
  }
  if (!isObject(value)) return;
  const { url } = value;
  const isOurs = typeof url === 'string' && MEANT_TO_STEER.some((pattern) => pattern.test(url.slice(0, 300)));
  const message = isOurs ? objection(url, path) : undefined;
  if (message !== undefined) yield { extension: value, path, message };
  for (const [key, child] of Object.entries(value)) {
    const name = /^_?[A-Za-z]{1,40}$/.test(key) ? key : '*';
    if (typeof child === 'object') yield* straysIn(child, path === '' ? name : `${path}.${name}`);
  }
}

const storedStrays = oncePer(({ resource }: Definition): Stray[] => {
  const strays: Stray[] = [];
  for (const stray of straysIn(objectOf(readJson(resource)))) {
    if (strays.push(stray) === 100 * MAX_REPORTED) break;
  }
  return strays;
});

/** What `stored` already has is only a warning, so that it can still be written back, to switch it off or on. */
export function checkExtensions(resource: JsonObject, stored: Subscription | undefined): Finding[] {
  const tolerated = stored ? [...storedStrays(stored.definition)] : [];
  const errors: Finding[] = [];
  const warnings: Finding[] = [];
  for (const { extension, path, message } of straysIn(resource)) {
    const expression = `Subscription.${path.replaceAll(/\b_/g, '')}`;
    const known = tolerated.findIndex(
      (each) => withoutIndexes(each.path) === withoutIndexes(path) && isDeepStrictEqual(each.extension, extension),
    );
    if (known !== -1) {
      tolerated.splice(known, 1);
      warnings.push(warning('extension', message, expression));
    } else if (errors.push(problem('extension', message, expression)) === MAX_REPORTED) break;
  }
  return [...errors, ...warnings.slice(0, MAX_REPORTED)];
}

/** Why a stored subscription would be refused if it were new. It works on as it did. No text holds a filter's value. */
export function describeStrays(subscription: Subscription): string[] {
  return storedStrays(subscription.definition)
    .slice(0, MAX_REPORTED)
    .map(({ message }) => message);
}
