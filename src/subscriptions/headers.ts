// Checks the headers that a subscriber wants sent, and puts stored secrets back behind their masks.
import { type Finding, problem, warning } from '../fhir/outcome.js';
import type { Definition } from '../store/subscriptions/subscription.js';

type Header = Definition['headers'][number];

export const MASK = '***';

const MAX_HEADERS = 20;
const MAX_LINE_LENGTH = 8192;
const NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const SET_BY_BROKER =
  /^(content-(type|length|encoding)|host|connection|keep-alive|transfer-encoding|te|trailer|upgrade|expect|proxy-.*|webhook-(id|timestamp|signature))$/i;

export interface HeaderRules {
  /** If given, only the first line is kept, and it must have this name. */
  onlyName: string | undefined;
  /** What a mask stands for. */
  stored: Header[];
  /** A stored secret goes only where it was meant to go. */
  originChanged: boolean;
}

/** No message repeats any part of the line: without its colon, a secret looks like a name. */
function parseLine(line: unknown, onlyName: string | undefined): Header | string {
  if (typeof line !== 'string' || !line.includes(':')) return 'A header is written as "Name: value".';
  if (/[^ -~]/.test(line)) return 'A header must not contain control characters, or any outside ASCII.';
  if (line.length > MAX_LINE_LENGTH) return `A header may have ${MAX_LINE_LENGTH} characters.`;
  const name = line.slice(0, line.indexOf(':')).trim();
  const value = line.slice(line.indexOf(':') + 1).trim();
  if (!NAME.test(name) || value === '') return 'A header is written as "Name: value", with no space in the name.';
  if (SET_BY_BROKER.test(name)) return 'This header is set by the broker.';
  if (onlyName !== undefined && !sameName(name, onlyName))
    return `The only header allowed on this topic is ${onlyName}.`;
  return [name, value];
}

function sameName(a: string, b: string): boolean {
  return a.toLowerCase() === b.toLowerCase();
}

export function readHeaders(given: unknown, rules: HeaderRules, findings: Finding[]): Header[] {
  const element = 'Subscription.channel.header';
  if (given === undefined) return [];
  if (!Array.isArray(given) || (rules.onlyName === undefined && given.length > MAX_HEADERS)) {
    findings.push(problem('structure', `channel.header must be an array of up to ${MAX_HEADERS} strings.`, element));
    return [];
  }
  if (rules.onlyName !== undefined && given.length > 1) {
    const message = `This topic allows one header, ${rules.onlyName}. Every line of channel.header after the first is dropped.`;
    findings.push(warning('not-supported', message, `${element}[1]`));
  }
  const unclaimed = [...rules.stored];
  const unmask = ([name, value]: Header): Header | string => {
    if (value !== MASK) return [name, value];
    if (rules.originChanged)
      return "The endpoint's origin has changed, so send the header's value again instead of the mask.";
    const at = unclaimed.findIndex(([storedName]) => sameName(storedName, name));
    const stored = at === -1 ? undefined : unclaimed.splice(at, 1)[0];
    return stored ? [name, stored[1]] : 'No value is stored for this header, so send its value instead of the mask.';
  };
  return given.slice(0, rules.onlyName === undefined ? undefined : 1).flatMap((line, index) => {
    const parsed = parseLine(line, rules.onlyName);
    const header = typeof parsed === 'string' ? parsed : unmask(parsed);
    if (typeof header !== 'string') return [header];
    findings.push(problem('value', header, `${element}[${index}]`));
    return [];
  });
}
