// The secret with which an upstream calls the broker. Its role is named by `$relay` and by no other route.
import { randomBytes } from 'node:crypto';
import type { Settings } from '../config/settings.js';
import type { RelayLinks } from '../store/relay-link/relay-links.js';
import type { Principal } from './principal.js';
import { hashToken, sameHash } from './tokens.js';

const PREFIX = 'mb_relay_';

export function mintRelaySecret(): string {
  return PREFIX + randomBytes(32).toString('base64url');
}

export function isRelaySecret(token: string): boolean {
  return token.startsWith(PREFIX);
}

export function relayPrincipal(tenant: string): Principal {
  return { name: '@relay', credential: 'relay', tenant, roles: ['relay'] };
}

/** Without BROKER_RELAY_URL the secret opens nothing. */
export async function checkRelaySecret(
  token: string,
  { BROKER_RELAY_URL: source, BROKER_RELAY_TENANT: tenant }: Settings,
  links: RelayLinks,
): Promise<Principal | undefined> {
  const secret = source === undefined ? undefined : await links.secret(tenant);
  return secret !== undefined && sameHash(hashToken(secret), hashToken(token)) ? relayPrincipal(tenant) : undefined;
}
