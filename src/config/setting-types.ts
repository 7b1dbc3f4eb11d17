// The kinds of value that a setting can have, each with the words for what is wrong with a bad one.
import type { SecureVersion } from 'node:tls';
import { z } from 'zod';
import { DURATION_RULE, parseDuration } from './duration.js';
import { type HostList, parseHostList } from './host-list.js';
import { bareToken, unquoted } from './secret-text.js';

/** A proxy's or Redis's URL has no `@` after its host, so the last one ends the login, whatever stands before it. */
const LOGIN = /^([a-z]+:\/\/)([^:]*)(?::(.*))?@([^@]*)$/is;
const ESCAPES = /(%[\da-f]{2})+/gi;

function decoded(text: string): string | undefined {
  try {
    return decodeURIComponent(text);
  } catch {
    return undefined;
  }
}

/** A `%` that begins no escape stands for itself. */
function meaningOf(part: string): string {
  return part.replace(ESCAPES, (escapes) => decoded(escapes) ?? escapes);
}

/** Reads a URL with a user and password as people write it, who seldom escape the characters that a URL reserves. */
function withEscapedLogin(url: string): string {
  const [, scheme, user = '', password = '', rest] = LOGIN.exec(url) ?? [];
  if (scheme === undefined) return url;
  return `${scheme}${encodeURIComponent(meaningOf(user))}:${encodeURIComponent(meaningOf(password))}@${rest}`;
}

/** In `5%x%41` the first `%` is not escaped, so nobody can tell whether `%41` means itself or `A`. */
function hasAmbiguousLogin(url: string): boolean {
  const [, , user = '', password = ''] = LOGIN.exec(url) ?? [];
  return [user, password].some((part) => decoded(part) === undefined && meaningOf(part) !== part);
}

/** A setting read by `parse`. The rule completes the sentence "NAME must be …", and never repeats the value. */
export function setting<T>(rule: string, parse: (text: string) => T | undefined): z.ZodType<T, string> {
  return z.string().transform((text, context) => {
    const value = parse(text);
    if (value !== undefined) return value;
    context.addIssue({ code: 'custom', message: rule });
    return z.NEVER;
  });
}

function commaList(text: string): string[] {
  return text
    .split(',')
    .map((item) => item.trim())
    .filter((item) => item !== '');
}

export function listOf<T>(parse: (text: string) => T | undefined): (text: string) => T[] | undefined {
  return (text) => {
    const items = commaList(text).map(parse);
    return items.length > 0 && items.every((item) => item !== undefined) ? items : undefined;
  };
}

export function wholeNumber(min: number, max: number): z.ZodType<number, string> {
  return setting(`a whole number from ${min} to ${max}`, (text) =>
    /^\d+$/.test(text) && Number(text) >= min && Number(text) <= max ? Number(text) : undefined,
  );
}

function urlWith(...protocols: string[]): (text: string) => URL | undefined {
  return (text) => {
    const url = URL.parse(text);
    return url && protocols.includes(url.protocol) && url.hostname !== '' ? url : undefined;
  };
}

export const httpUrl = urlWith('http:', 'https:');

/** A URL that paths are appended to: no credentials, query or trailing slash. */
export function baseUrl(text: string): string | undefined {
  const url = httpUrl(text);
  const plain = url && url.username + url.password + url.search + url.hash === '';
  return plain ? url.href.replace(/\/+$/, '') : undefined;
}

const LOGIN_RULE = 'in its user and password, write % as %25 and # as %23';

export const redisUrl = setting(`a redis:// or rediss:// URL; ${LOGIN_RULE}`, (text) =>
  urlWith('redis:', 'rediss:')(withEscapedLogin(text)),
);
export const proxyUrl = setting(`an http or https URL; ${LOGIN_RULE}`, (text) =>
  hasAmbiguousLogin(text) ? undefined : httpUrl(withEscapedLogin(text)),
);

const TLS_VERSIONS: SecureVersion[] = ['TLSv1.2', 'TLSv1.3'];

export const tlsVersion = setting('1.2 or 1.3', (text) =>
  TLS_VERSIONS.find((version) => version === text.replace(/^(TLS ?v?)?/i, 'TLSv')),
);
export const duration = setting(DURATION_RULE, parseDuration);
export const memorySize = setting('a size of at least 1mb, such as 512mb or 4gb, or 0 for no limit', (text) => {
  const [, amount, unit = ''] = /^(\d{1,15}(?:\.\d+)?) ?([kmg]?)(?:i?b)?$/.exec(text.toLowerCase()) ?? [];
  const bytes = Math.floor(Number(amount) * 1024 ** ['', 'k', 'm', 'g'].indexOf(unit));
  return bytes === 0 || (bytes >= 1024 ** 2 && Number.isSafeInteger(bytes)) ? bytes : undefined;
});
export const flag = z.stringbool({ error: 'true or false' });
export const accessToken = setting(
  '32 or more characters without spaces, such as `openssl rand -hex 32` prints',
  (text) => /^[!-~]{32,}$/.exec(bareToken(text))?.[0],
);
export const hostList = setting<HostList>('a comma list of hosts and CIDRs (ehr.example,10.0.0.0/8), or none', (text) =>
  parseHostList(text === 'none' ? [] : commaList(text)),
);

const keyList = listOf((text) => {
  const key = unquoted(text);
  return /^[\w+/-]{43}=?$/.test(key) ? Buffer.from(key, 'base64') : undefined;
});

export const secretKeys = setting(
  '32 bytes in base64, such as `openssl rand -base64 32` prints, or a comma list of such keys',
  (text) => keyList(text) ?? keyList(unquoted(text)),
);

export const DEFAULT_TENANT = 'default';
export const TENANT_RULE = '1 to 64 letters, digits, dots, hyphens or underscores';

/** Tenants are part of Redis keys and job ids, so they are kept plain. */
export function isTenant(text: string): boolean {
  return /^[\w.-]{1,64}$/.test(text);
}
