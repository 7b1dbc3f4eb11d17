// Who is calling, and the questions that routes ask about their rights.
import type { Actor } from '../telemetry/audit.js';
import type { TOKEN_ROLES } from '../store/tokens/tokens.js';

/** `admin` may do everything; `scraper` may read the metrics of all tenants, and `relay` call `$relay`, and nothing else. */
export type Role = (typeof TOKEN_ROLES)[number] | 'admin' | 'scraper' | 'relay';

export interface Principal extends Actor {
  roles: Role[];
  /** When its credential ends, if it does. */
  expiresAt?: number;
}

export const NAME_RULE = 'up to 200 characters, without control characters, and not starting with @';

/** Names that start with `@` are the broker's own, so no token or client can pass for the admin. */
export function isName(name: string): boolean {
  return /^[^@\s\p{C}][^\p{C}]{0,199}$/u.test(name);
}

export function hasRole({ roles }: Principal, ...wanted: Role[]): boolean {
  return roles.includes('admin') || wanted.some((role) => roles.includes(role));
}

/** Whether the principal may change this owner's subscriptions and see their content. */
export function manages(principal: Principal, owner: string): boolean {
  return hasRole(principal) || (hasRole(principal, 'subscriber') && principal.name === owner);
}
