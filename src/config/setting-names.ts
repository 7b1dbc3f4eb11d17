// Tells the broker's variables from those of other programs, and from misspellings of its own.
import { nearest } from './nearest.js';
import { SECRET_SETTINGS, settingsSchema } from './settings.js';

const OF_THE_COMMANDS = ['BROKER_URL', 'BROKER_TOKEN', 'BROKER_TOKEN_FILE', 'BROKER_WEBHOOK_SECRET'];

const KNOWN = [
  ...Object.keys(settingsSchema.shape),
  ...SECRET_SETTINGS.map((name) => `${name}_FILE`),
  ...OF_THE_COMMANDS,
];

/** Compose's and the benchmark's. */
const OF_OUR_TOOLS = ['REDIS_MAXMEMORY', 'BROKER_NODE_ARGS'];

/** What other programs call these, which no count of edits would find. */
const ALIASES = new Map([
  ['REDIS_HOST', 'REDIS_URL'],
  ['REDIS_PORT', 'REDIS_URL'],
  ['REDIS_DB', 'REDIS_URL'],
  ['BROKER_SECRET', 'BROKER_SECRET_KEY'],
  ['BROKER_KEY', 'BROKER_SECRET_KEY'],
]);

export function isSetting(name: string): boolean {
  return KNOWN.includes(name);
}

/** Kubernetes sets these in every pod for a service with a name such as `redis` or `broker-api`. */
function isOfKubernetes(name: string, value: string): boolean {
  return (
    /_(SERVICE_(HOST|PORT(_\w+)?)|PORT_\d+_(TCP|UDP|SCTP)(_(PROTO|PORT|ADDR))?)$/.test(name) ||
    (name.endsWith('_PORT') && /^(tcp|udp|sctp):\/\//.test(value))
  );
}

/**
 * The setting that a variable was probably meant to be; nothing if it is one, or belongs to another program.
 * The environment is everybody's, so only in `.env` does a name without our prefix count as meant for us.
 */
export function meantSetting(name: string, value: string, isInFile: boolean): string | undefined {
  if (isSetting(name) || OF_OUR_TOOLS.includes(name) || isOfKubernetes(name, value)) return undefined;
  const upper = name.toUpperCase().replaceAll(/[.-]/g, '_');
  if (isSetting(upper)) return upper;
  const stem = upper.replace(/^(MAIA_)?(BROKER_)?/, '');
  const byStem = [`BROKER_${stem}`, stem].find(isSetting);
  const closest = nearest(upper, KNOWN);
  if (/^(BROKER|REDIS)_/.test(upper)) return ALIASES.get(upper) ?? byStem ?? closest?.name;
  if (closest && closest.edits <= 2 && closest.name.startsWith('BROKER_')) return closest.name;
  return isInFile ? byStem : undefined;
}
