// Gives a command its settings, with a warning for each that was given in vain.
import type { Assignment } from './env-file.js';
import { gatherEnvironment, type Sources, type Warn } from './environment.js';
import { isSetting } from './setting-names.js';
import { BadSettings, type Environment, parseSettings, SECRET_SETTINGS, type Settings } from './settings.js';

export interface Loaded {
  environment: Environment;
  settings: Settings;
  /** A warning that may be the reason why no encryption key is set. */
  droppedKey: string | undefined;
}

/** Settings, and those of which one must be set for them to have an effect. The first row that fits is named. */
const DEPENDENCIES: [RegExp, (keyof Settings)[]][] = [
  [/^BROKER_WATCH_/, ['BROKER_WATCH_URL']],
  [/^BROKER_WATCH_(SCOPE|CLIENT_AUTH)$/, ['BROKER_WATCH_TOKEN_URL']],
  [/^BROKER_WATCH_(CLIENT_KEY_ID|ASSERTION_AUDIENCE)$/, ['BROKER_WATCH_CLIENT_KEY_FILE']],
  [/^BROKER_RELAY_/, ['BROKER_RELAY_URL']],
  [/^BROKER_RELAY_(SCOPE|CLIENT_AUTH)$/, ['BROKER_RELAY_TOKEN_URL']],
  [/^BROKER_RELAY_(CLIENT_KEY_ID|ASSERTION_AUDIENCE)$/, ['BROKER_RELAY_CLIENT_KEY_FILE']],
  [/^BROKER_JWT_/, ['BROKER_JWT_ISSUER']],
  [/^BROKER_PROXY_BYPASS$/, ['BROKER_PROXY_URL']],
  [/^REDIS_PASSWORD/, ['REDIS_URL', 'REDIS_SENTINELS']],
  [/^REDIS_SENTINEL_PASSWORD/, ['REDIS_SENTINELS']],
];

function warnOfIdle(names: string[], settings: Settings, warn: Warn): void {
  for (const name of names) {
    const [, needed] =
      DEPENDENCIES.find(([kind, any]) => kind.test(name) && any.every((each) => settings[each] === undefined)) ?? [];
    if (needed) warn(`${name} has no effect without ${needed.join(' or ')}.`);
    else if (name.startsWith('REDIS_PASSWORD') && settings.REDIS_URL?.password) {
      warn(`${name} has no effect, since REDIS_URL has a password.`);
    }
  }
}

/** A foreign line that is no good did not stop version 0.1, and stops nothing now, unless it holds a secret. */
function parseLeniently(environment: Environment, inForce: Assignment[], warn: Warn): Omit<Loaded, 'droppedKey'> {
  try {
    return { environment, settings: parseSettings(environment) };
  } catch (error) {
    if (!(error instanceof BadSettings)) throw error;
    const culprits = inForce.filter(({ name }) => error.names.includes(name));
    const spared = culprits.find(({ name, isForeign }) => isForeign && !SECRET_SETTINGS.some((each) => each === name));
    if (!spared) {
      const places = culprits.map(({ name, line }) => ` ${name} is set in .env, line ${line}.`);
      throw new BadSettings(error.message + places.join(''), error.names);
    }
    warn(`.env, line ${spared.line} is ignored: ${error.message}`);
    const others = inForce.filter((each) => each !== spared);
    return parseLeniently({ ...environment, [spared.name]: undefined }, others, warn);
  }
}

/** A client is not warned of Redis's settings: it may share its `.env` with Compose, which completes them. */
export function loadSettings(warn: Warn, { isClient, ...sources }: Sources & { isClient?: boolean } = {}): Loaded {
  const gathered = gatherEnvironment(warn, sources);
  const { environment, settings } = parseLeniently(gathered.environment, gathered.inForce, warn);
  const given = Object.keys(environment).filter((name) => isSetting(name) && environment[name]?.trim());
  warnOfIdle(isClient ? given.filter((name) => !name.startsWith('REDIS_')) : given, settings, warn);
  const { BROKER_TOKEN, BROKER_TOKEN_FILE } = environment;
  if (isClient && BROKER_TOKEN && BROKER_TOKEN_FILE)
    warn('BROKER_TOKEN_FILE has no effect, since BROKER_TOKEN is set.');
  return { environment, settings, droppedKey: gathered.droppedKey };
}
