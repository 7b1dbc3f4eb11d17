// What a token's expiry or revocation means for its holder, given the other tokens that the holder has.
import type { ListedToken } from '../../src/operator/token-schemas.js';
import { relative } from '../format.js';
import type { Look } from '../parts/basics.js';

/** As on the overview. */
const NOTICE_MS = 14 * 86_400_000;

const WITHOUT_TOKEN: Record<ListedToken['role'], string> = {
  subscriber: 'Its subscriptions are sent nothing, and their alerts queue until it has a new token.',
  publisher: 'It cannot publish, so its alerts reach no EHR.',
  operator: 'It cannot use the console or the commands.',
};

export function endOf({ expiresAt }: ListedToken): number {
  return expiresAt === undefined ? Infinity : Date.parse(expiresAt);
}

function tokensOf({ name, role, tenant }: ListedToken, all: ListedToken[]): ListedToken[] {
  return all.filter((each) => each.name === name && each.role === role && each.tenant === tenant);
}

function otherValid(token: ListedToken, all: ListedToken[]): ListedToken[] {
  return tokensOf(token, all).filter((each) => each.id !== token.id && endOf(each) > Date.now());
}

export function standingOf(token: ListedToken, all: ListedToken[]): { look: Look; advice?: string } {
  const end = endOf(token);
  const others = otherValid(token, all);
  if (end <= Date.now()) {
    return others.length > 0 || token.holderUsesJwt
      ? { look: ['Expired', 'neutral'], advice: 'Its holder has another, so it can be revoked.' }
      : { look: ['Expired', 'bad'], advice: `Its holder has no valid token. ${WITHOUT_TOKEN[token.role]}` };
  }
  if (others.some((each) => each.createdAt > token.createdAt && endOf(each) >= Math.min(end, Date.now() + NOTICE_MS)))
    return { look: ['Renewed', 'neutral'], advice: 'Revoke it once its holder uses the newer one.' };
  return end - Date.now() <= NOTICE_MS
    ? { look: ['Expires soon', 'warning'], advice: `It ends ${relative(end)}. Renew it, and hand the new one over.` }
    : { look: ['Valid', 'good'] };
}

export function riskOfRevoking(token: ListedToken, all: ListedToken[]): string {
  const { name, role } = token;
  if (endOf(token) <= Date.now()) return 'It has expired, so nothing more stops.';
  if (token.holderUsesJwt)
    return `Whatever still uses it is refused at once. ${name} also logs in through the identity provider, so its subscriptions keep getting alerts. To stop those, pause or delete them.`;
  if (otherValid(token, all).length === 0)
    return `This is the last valid ${role} token of ${name}. ${WITHOUT_TOKEN[role]} This cannot be undone.`;
  const sending = role === 'subscriber' ? ', so its subscriptions keep getting alerts' : '';
  return `Whatever still uses it is refused at once. ${name} has another valid token${sending}.`;
}
