// Lets a command be given a name where the API wants an id. A name that fits several things picks none of them.
import { SetupError } from '../src/config/setup-error.js';
import { type JsonObject, objectsOf, textOf } from '../src/fhir/json.js';
import { quoted } from '../src/fhir/outcome.js';
import { listSchema } from '../src/operator/schemas.js';
import type { Client } from './client.js';
import { ask, type Options } from './operating.js';
import { printable, table } from './output.js';

/** What has the form of an id is never taken for a name, so that nobody's name can stand in for another's id. */
const SUBSCRIPTION_ID = /^(?:.*Subscription\/(?<inUrl>.+)|(?<bare>[0-9a-f]{21}))$/;
const TOKEN_ID = /^[0-9a-f]{16}$/;

function refuseAmbiguity(candidates: string[], message: string): never {
  console.error(candidates.map(printable).join('\n'));
  throw new SetupError(`${message} Nothing was done; give the id of one.`);
}

export async function subscriptionIdOf(idOrName: string, { url, token, tenant }: Options): Promise<string> {
  const { inUrl, bare = inUrl } = SUBSCRIPTION_ID.exec(idOrName)?.groups ?? {};
  if (bare !== undefined) return bare;
  const { total, subscriptions } = listSchema.parse(
    await ask({ url, token, tenant, owner: idOrName }, 'GET', 'subscriptions'),
  );
  const [first] = subscriptions;
  if (!first)
    throw new SetupError(
      `There is no such subscription: ${quoted(idOrName)} is neither the id of one nor the name of its subscriber.`,
    );
  if (total === 1) return first.id;
  const rows = subscriptions.map(({ id, health, endpoint, reason }) => [id, health, endpoint, reason]);
  return refuseAmbiguity(
    table(['ID', 'HEALTH', 'ENDPOINT', 'REASON'], rows),
    `${quoted(idOrName)} has ${total} subscriptions.`,
  );
}

export function tokenTable(tokens: JsonObject[]): string[] {
  const fields = ['id', 'tenant', 'role', 'name', 'expiresAt'];
  const rows = tokens.map((token) => fields.map((field) => textOf(token[field]) ?? 'never'));
  return table(['ID', 'TENANT', 'ROLE', 'NAME', 'EXPIRES'], rows);
}

/** Among the tokens of all tenants. */
export async function tokenIdOf(idOrName: string, client: Client): Promise<string> {
  if (TOKEN_ID.test(idOrName)) return idOrName;
  const held = objectsOf((await client.send('GET', '/admin/tokens')).tokens).filter(({ name }) => name === idOrName);
  const [first] = held;
  // The text is not repeated, since it may be the token itself.
  if (!first) throw new SetupError('No token has this id or name; `maia-broker token list` shows them.');
  if (held.length === 1) return String(first.id);
  return refuseAmbiguity(tokenTable(held), `${quoted(idOrName)} has ${held.length} tokens.`);
}
