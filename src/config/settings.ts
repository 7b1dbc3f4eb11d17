// Every setting with its default, and the checks that concern several together.
import { z } from 'zod';
import { parseDuration } from './duration.js';
import { readSecretFile } from './secret-text.js';
import {
  accessToken,
  baseUrl,
  DEFAULT_TENANT,
  duration,
  flag,
  hostList,
  httpUrl,
  isTenant,
  listOf,
  memorySize,
  proxyUrl,
  redisUrl,
  secretKeys,
  setting,
  TENANT_RULE,
  tlsVersion,
  wholeNumber,
} from './setting-types.js';
import { SetupError } from './setup-error.js';
import { blamingSetting } from './text-file.js';

const text = z.string();
const base = setting('an http or https URL without credentials or a query', baseUrl);
const url = setting('an http or https URL', httpUrl);
/** A server compares an assertion's audience letter by letter, so this URL is not normalised. */
const urlAsWritten = setting('an http or https URL', (given) => httpUrl(given) && given);
const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'] as const;

function hostAndPort(entry: string): { host: string; port: number } | undefined {
  const parsed = URL.parse(`redis://${entry}`);
  if (parsed?.host !== entry) return undefined;
  return { host: parsed.hostname.replace(/^\[|\]$/g, ''), port: Number(parsed.port || 26379) };
}

function headerLine(line: string): Record<string, string> | undefined {
  const [, name, value] = /^([\w-]+):\s*([ -~]+)$/.exec(line) ?? [];
  return name === undefined || value === undefined ? undefined : { [name.toLowerCase()]: value };
}

/** Parameters that page or order a search are the watcher's own. */
function searchFilter(text: string): string | undefined {
  const pairs = [...new URLSearchParams(text)];
  const isOwn = /^_(lastUpdated|since|sort|count|summary|elements|format|include|revinclude)(:|$)/;
  const isSound = pairs.every(([name, value]) => /^[\w.:-]+$/.test(name) && !isOwn.test(name) && value !== '');
  return pairs.length > 0 && isSound ? new URLSearchParams(pairs).toString() : undefined;
}

function oneOf<const Values extends readonly string[]>(values: Values): z.ZodType<Values[number], string> {
  return setting(`one of ${values.join(', ')}`, (given) => values.find((value) => value === given.toLowerCase()));
}

const tenant = setting(TENANT_RULE, (name) => (isTenant(name) ? name : undefined)).default(DEFAULT_TENANT);
const header = setting('a header line, such as "Authorization: Bearer …"', headerLine);
const clientAuth = oneOf(['basic', 'post', 'private_key_jwt']);

export const settingsSchema = z.object({
  PORT: wholeNumber(0, 65535).prefault('8080'),
  HOST: text.default('127.0.0.1'),
  BROKER_PUBLIC_URL: base.optional(),
  BROKER_DATA_DIR: text.default('./data'),
  LOG_LEVEL: oneOf(LOG_LEVELS).prefault('info'),

  REDIS_URL: redisUrl.optional(),
  REDIS_PASSWORD: text.optional(),
  REDIS_SENTINELS: setting('a comma list of host:port', listOf(hostAndPort)).optional(),
  REDIS_SENTINEL_NAME: text.optional(),
  REDIS_SENTINEL_USERNAME: text.optional(),
  REDIS_SENTINEL_PASSWORD: text.optional(),
  BROKER_REDIS_MIN_REPLICAS: wholeNumber(0, 10).prefault('0'),
  BROKER_REDIS_MAXMEMORY: memorySize.optional(),

  BROKER_ADMIN_TOKEN: accessToken.optional(),
  BROKER_METRICS_TOKEN: accessToken.optional(),
  BROKER_SECRET_KEY: secretKeys.optional(),
  BROKER_JWT_ISSUER: text.optional(),
  BROKER_JWT_AUDIENCE: text.optional(),
  BROKER_JWT_JWKS_URL: url.optional(),
  BROKER_JWT_TENANT_CLAIM: text.optional(),
  BROKER_JWT_MACHINE_CLIENTS: setting(
    'a comma list of client ids',
    listOf((id) => id || undefined),
  ).default([]),
  BROKER_RATE_LIMIT: wholeNumber(1, 1_000_000).prefault('5000'),
  BROKER_FAILED_LOGIN_LIMIT: wholeNumber(1, 1_000_000).prefault('100'),
  BROKER_MAX_SUBSCRIPTIONS: wholeNumber(1, 1_000_000).prefault('50000'),
  BROKER_REQUEST_TIMEOUT: duration.prefault('30s'),

  BROKER_TOPICS_DIR: text.optional(),
  BROKER_TOPIC_PACKS: setting(
    'a comma list of packs, such as isik',
    listOf((name) => name.toLowerCase()),
  ).default([]),
  BROKER_SOURCE_BASES: setting('a comma list of FHIR base URLs', listOf(baseUrl)).default([]),
  BROKER_MAIA_STRICT: flag.default(false),
  BROKER_ECHO_HEADERS: flag.default(false),
  BROKER_RETRY_SCHEDULE: setting('a comma list of durations, such as 1s,5s,1m', listOf(parseDuration)).prefault(
    '1s,5s,15s,30s,1m',
  ),
  BROKER_RETRY_WINDOW: duration.prefault('72h'),
  BROKER_AUTO_RECOVER: flag.optional(),
  BROKER_EVENT_RETENTION: duration.prefault('30d'),
  BROKER_RESOURCE_RETENTION: duration.prefault('90d'),
  BROKER_STUB_RETENTION: duration.prefault('365d'),

  BROKER_ALLOW_ENDPOINTS: hostList.optional(),
  BROKER_ALLOW_HTTP: flag.default(false),
  BROKER_CA_FILE: text.optional(),
  BROKER_CLIENT_CERT_FILE: text.optional(),
  BROKER_CLIENT_KEY_FILE: text.optional(),
  BROKER_TLS_MAX_VERSION: tlsVersion.prefault('1.3'),
  BROKER_PROXY_URL: proxyUrl.optional(),
  BROKER_PROXY_BYPASS: hostList.prefault('none'),

  BROKER_WATCH_URL: base.optional(),
  BROKER_WATCH_INTERVAL: duration.prefault('2s'),
  BROKER_WATCH_OVERLAP: duration.prefault('30s'),
  BROKER_WATCH_TENANT: tenant,
  BROKER_WATCH_TYPES: setting(
    'a comma list of resource types',
    listOf((type) => (/^[A-Z][A-Za-z]+$/.test(type) ? type : undefined)),
  ).optional(),
  BROKER_WATCH_MODE: oneOf(['auto', 'history', 'search']).prefault('auto'),
  BROKER_WATCH_FILTER: setting('search parameters that pick resources, such as _tag=north', searchFilter).optional(),
  BROKER_WATCH_HEADER: header.optional(),
  BROKER_WATCH_TOKEN_URL: urlAsWritten.optional(),
  BROKER_WATCH_CLIENT_ID: text.optional(),
  BROKER_WATCH_CLIENT_SECRET: text.optional(),
  BROKER_WATCH_CLIENT_AUTH: clientAuth.optional(),
  BROKER_WATCH_CLIENT_KEY_FILE: text.optional(),
  BROKER_WATCH_CLIENT_KEY_ID: text.optional(),
  BROKER_WATCH_ASSERTION_AUDIENCE: text.optional(),
  BROKER_WATCH_SCOPE: text.optional(),

  BROKER_RELAY_URL: base.optional(),
  BROKER_RELAY_TOPICS: setting(
    'a comma list of topic URLs',
    listOf((topic) => (URL.canParse(topic) ? topic : undefined)),
  ).default(['https://tiplu.de/fhir/maia/SubscriptionTopic/maia-alert-accepted']),
  BROKER_RELAY_TENANT: tenant,
  BROKER_RELAY_HEADER: header.optional(),
  BROKER_RELAY_TOKEN_URL: urlAsWritten.optional(),
  BROKER_RELAY_CLIENT_ID: text.optional(),
  BROKER_RELAY_CLIENT_SECRET: text.optional(),
  BROKER_RELAY_CLIENT_AUTH: clientAuth.optional(),
  BROKER_RELAY_CLIENT_KEY_FILE: text.optional(),
  BROKER_RELAY_CLIENT_KEY_ID: text.optional(),
  BROKER_RELAY_ASSERTION_AUDIENCE: text.optional(),
  BROKER_RELAY_SCOPE: text.optional(),
});

export type Settings = z.output<typeof settingsSchema>;
export type Environment = Record<string, string | undefined>;

/** Each of these may be given as `NAME_FILE` instead. */
export const SECRET_SETTINGS: (keyof Settings)[] = [
  'REDIS_URL',
  'REDIS_PASSWORD',
  'REDIS_SENTINEL_PASSWORD',
  'BROKER_ADMIN_TOKEN',
  'BROKER_METRICS_TOKEN',
  'BROKER_SECRET_KEY',
  'BROKER_PROXY_URL',
  'BROKER_WATCH_HEADER',
  'BROKER_WATCH_CLIENT_SECRET',
  'BROKER_RELAY_HEADER',
  'BROKER_RELAY_CLIENT_SECRET',
];

const ALL_OR_NONE: (keyof Settings)[][] = [
  ['REDIS_SENTINELS', 'REDIS_SENTINEL_NAME'],
  ['BROKER_JWT_ISSUER', 'BROKER_JWT_AUDIENCE', 'BROKER_JWT_JWKS_URL'],
];

/** Settings that cannot be used as they are. */
export class BadSettings extends SetupError {
  constructor(
    message: string,
    readonly names: string[],
  ) {
    super(message);
  }
}

/** An empty variable counts as unset: that is how Compose passes one that was not given. */
function givenValues(environment: Environment): Environment {
  const given = Object.fromEntries(
    Object.entries(environment).flatMap(([name, value]) => (value?.trim() ? [[name, value.trim()]] : [])),
  );
  for (const name of SECRET_SETTINGS) {
    const path = given[`${name}_FILE`];
    if (path === undefined) continue;
    if (given[name] !== undefined) throw new SetupError(`Set ${name} or ${name}_FILE, not both.`);
    given[name] = blamingSetting(`${name}_FILE`, () => readSecretFile(path, name));
  }
  return given;
}

export function usesOwnRedis(settings: Settings): boolean {
  return settings.REDIS_URL === undefined && settings.REDIS_SENTINELS === undefined;
}

const LOGIN_USERS = ['WATCH', 'RELAY'] as const;
export type LoginUser = (typeof LOGIN_USERS)[number];

export function loginMethodOf(settings: Settings, user: LoginUser): 'basic' | 'post' | 'private_key_jwt' {
  const hasKey = settings[`BROKER_${user}_CLIENT_KEY_FILE`] !== undefined;
  return settings[`BROKER_${user}_CLIENT_AUTH`] ?? (hasKey ? 'private_key_jwt' : 'basic');
}

/** What keeps the OAuth2 settings from making a whole, with the names of all that are concerned. */
function loginFault(settings: Settings, user: LoginUser): { message: string; names: string[] } | undefined {
  const prefix = `BROKER_${user}` as const;
  const method = loginMethodOf(settings, user);
  const [proof, other] =
    method === 'private_key_jwt'
      ? ([`${prefix}_CLIENT_KEY_FILE`, `${prefix}_CLIENT_SECRET`] as const)
      : ([`${prefix}_CLIENT_SECRET`, `${prefix}_CLIENT_KEY_FILE`] as const);
  const names = [`${prefix}_TOKEN_URL`, `${prefix}_CLIENT_ID`, proof] as const;
  if (settings[other] !== undefined) {
    return { message: `${other} does not go with ${prefix}_CLIENT_AUTH=${method}.`, names: [other] };
  }
  const given = names.find((name) => settings[name] !== undefined);
  const missing = names.filter((name) => settings[name] === undefined);
  if (given === undefined || missing.length === 0) return undefined;
  return { message: `${given} also needs ${missing.join(' and ')}.`, names: [...names] };
}

export function parseSettings(environment: Environment): Settings {
  const { data: settings, error } = settingsSchema.safeParse(givenValues(environment));
  if (error) {
    const faults = error.issues.map(({ path, message }) => {
      const name = path.join();
      const isFromFile = SECRET_SETTINGS.some((each) => each === name) && !environment[name]?.trim();
      return { name, text: `${name}${isFromFile ? ` (in the file of ${name}_FILE)` : ''} must be ${message}` };
    });
    throw new BadSettings(
      `${faults.map((fault) => fault.text).join('; ')}.`,
      faults.map((fault) => fault.name),
    );
  }
  for (const group of ALL_OR_NONE) {
    const missing = group.filter((name) => settings[name] === undefined);
    const given = group.find((name) => settings[name] !== undefined);
    if (given && missing.length > 0) throw new BadSettings(`${given} also needs ${missing.join(' and ')}.`, group);
  }
  for (const user of LOGIN_USERS) {
    const fault = loginFault(settings, user);
    if (fault) throw new BadSettings(fault.message, fault.names);
  }
  if (settings.BROKER_CLIENT_KEY_FILE !== undefined && settings.BROKER_CLIENT_CERT_FILE === undefined) {
    throw new BadSettings('BROKER_CLIENT_KEY_FILE also needs BROKER_CLIENT_CERT_FILE.', ['BROKER_CLIENT_KEY_FILE']);
  }
  if (settings.BROKER_MAIA_STRICT && settings.BROKER_TOPIC_PACKS.length > 0) {
    throw new BadSettings("BROKER_MAIA_STRICT serves only MAIA's topic, so BROKER_TOPIC_PACKS cannot be set with it.", [
      'BROKER_MAIA_STRICT',
      'BROKER_TOPIC_PACKS',
    ]);
  }
  if (usesOwnRedis(settings) && settings.BROKER_REDIS_MIN_REPLICAS > 0) {
    throw new BadSettings(
      "BROKER_REDIS_MIN_REPLICAS needs REDIS_URL or REDIS_SENTINELS: the broker's own Redis has no replica.",
      ['BROKER_REDIS_MIN_REPLICAS'],
    );
  }
  return settings;
}

/** How to reach a listener from this machine. */
export function localUrl(host: string, port: number): string {
  const reachable = { '0.0.0.0': '127.0.0.1', '::': '::1' }[host] ?? host;
  return `http://${reachable.includes(':') ? `[${reachable}]` : reachable}:${port}`;
}

export function watches(settings: Settings, tenant: string): boolean {
  return settings.BROKER_WATCH_URL !== undefined && settings.BROKER_WATCH_TENANT === tenant;
}
