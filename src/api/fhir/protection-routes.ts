// `$set-encryption-key` and `$set-oauth`: how a subscriber has its events encrypted, and its endpoint logged in to.
import { notice, operationOutcome } from '../../fhir/outcome.js';
import { readEncryptionKey } from '../../subscriptions/encryption-key.js';
import { OAUTH_PARAMETERS, readEndpointClient } from '../../subscriptions/oauth-client.js';
import { aboutReplacedHeader, type Protection } from '../../subscriptions/protection.js';
import { subscriptionTarget } from '../../telemetry/audit.js';
import { checkQuery } from '../query.js';
import type { Route } from '../route.js';
import type { Uses } from '../services.js';
import { withWarnings } from '../warning-header.js';
import { expectResource, parametersIn } from './incoming.js';
import { subscriptionIn } from './subscription-routes.js';

interface Operation {
  name: string;
  summary: string;
  parameters: string[];
  /** Gives the change, and a sentence that tells of it. */
  set: (given: URLSearchParams) => Promise<[Protection, string]>;
  remove: [Protection, string];
}

export function protectionRoutes(services: Uses<'store' | 'registry' | 'audit' | 'outbound'>): Route[] {
  const { registry, audit, outbound } = services;

  const route = ({ name, summary, parameters, set, remove }: Operation): Route => ({
    method: 'POST',
    path: `/fhir/Subscription/:id/$${name}`,
    allow: ['subscriber'],
    summary: `${summary}. Takes a Parameters with ${parameters.join(', ')}; an empty one undoes it`,
    // Unlike other operations' parameters, these must not stand in a URL, and a forgotten body must remove nothing.
    body: 'resource',
    handle: async (call) => {
      const stored = await subscriptionIn(services, call, 'manage');
      const given = new URLSearchParams(parametersIn(expectResource(await call.json(), 'Parameters')));
      checkQuery(given, Object.fromEntries(parameters.map((each) => [each, each])));
      const [change, done] = given.size > 0 ? await set(given) : remove;
      const { subscription, statusChange } = await registry.protect(stored, change);
      const detail = [given.size > 0 ? 'set' : 'removed', statusChange ?? []].flat().join(', ');
      audit.action(call.principal, name, subscriptionTarget(subscription), detail);
      const warnings = change.oauth ? aboutReplacedHeader(subscription.definition) : [];
      return withWarnings(
        { body: operationOutcome([notice(done), ...warnings]) },
        warnings.map(({ message }) => message),
      );
    },
  });

  return [
    route({
      name: 'set-encryption-key',
      summary: 'Have events encrypted for a public RSA key',
      parameters: ['jwk'],
      set: async (given) => {
        const encryptionKey = await readEncryptionKey(given.get('jwk') ?? '');
        return [{ encryptionKey }, `Events are now encrypted for the key ${encryptionKey.kid}.`];
      },
      remove: [{ encryptionKey: undefined }, 'Events are now sent without encryption.'],
    }),
    route({
      name: 'set-oauth',
      summary: 'Have each request to the endpoint carry an OAuth2 token',
      parameters: OAUTH_PARAMETERS,
      set: async (given) => [
        { oauth: await readEndpointClient(given, outbound) },
        'Each request now carries an OAuth2 token. $test tries it.',
      ],
      remove: [{ oauth: undefined }, 'Requests are now sent without an OAuth2 token.'],
    }),
  ];
}
