// Turns an Authorization header into a principal, or into a 401 or 429.
import { RateLimiterMemory, RateLimiterRes } from 'rate-limiter-flexible';
import { DEFAULT_TENANT } from '../config/setting-types.js';
import type { Settings } from '../config/settings.js';
import { problem, Refusal, tryLater } from '../fhir/outcome.js';
import type { Store } from '../store/store.js';
import type { JwtCheck } from './identity-provider.js';
import type { Principal } from './principal.js';
import { checkRelaySecret, isRelaySecret } from './relay-secret.js';
import { hashToken, idOfToken, sameHash } from './tokens.js';

function unauthenticated(message: string): Refusal {
  return new Refusal(401, [problem('login', message)], { 'WWW-Authenticate': 'Bearer' });
}

async function spend(limiter: RateLimiterMemory, key: string, message: string): Promise<void> {
  try {
    await limiter.consume(key);
  } catch (refusal) {
    throw refusal instanceof RateLimiterRes
      ? tryLater(429, message, Math.ceil(refusal.msBeforeNext / 1000) || 1)
      : refusal;
  }
}

/** Finds out who is calling, and holds them to their rate. */
export class Gate {
  private readonly configured: { hash: string; principal: Principal }[];
  private readonly requests: RateLimiterMemory;
  private readonly failedLogins: RateLimiterMemory;

  constructor(
    private readonly settings: Settings,
    adminToken: string,
    private readonly store: Pick<Store, 'tokens' | 'relayLinks'>,
    private readonly checkJwt: JwtCheck,
  ) {
    const fixed = [
      { token: adminToken, role: 'admin' },
      { token: settings.BROKER_METRICS_TOKEN, role: 'scraper' },
    ] as const;
    this.configured = fixed.flatMap(({ token, role }) =>
      token === undefined
        ? []
        : {
            hash: hashToken(token),
            principal: { name: `@${role}`, credential: role, tenant: DEFAULT_TENANT, roles: [role] },
          },
    );
    this.requests = new RateLimiterMemory({ points: settings.BROKER_RATE_LIMIT, duration: 1 });
    this.failedLogins = new RateLimiterMemory({ points: settings.BROKER_FAILED_LOGIN_LIMIT, duration: 60 });
  }

  async admit(authorization: string | undefined, address: string): Promise<Principal> {
    // A client may send the token's file as it is, with the quotes or the `Bearer` that the broker took off.
    const token = /^Bearer +(?:Bearer +)?(["']?)(\S+)\1$/i.exec(authorization ?? '')?.[2];
    if (token === undefined) throw unauthenticated('Send a token as "Authorization: Bearer TOKEN".');
    // The token is checked first, so that failures from a shared address never lock a valid client out.
    const principal = await this.identify(token);
    if (!principal) {
      await spend(this.failedLogins, address, 'Too many failed logins from this address.');
      throw unauthenticated('The token is unknown, expired or revoked.');
    }
    // An upstream that is turned away may not send its alert again.
    if (principal.roles.includes('relay')) return principal;
    const { tenant, credential, name } = principal;
    await spend(
      this.requests,
      `${tenant} ${credential} ${name}`,
      'This token has exceeded its requests per second (BROKER_RATE_LIMIT).',
    );
    return principal;
  }

  private async identify(token: string): Promise<Principal | undefined> {
    const hash = hashToken(token);
    const configured = this.configured.find((each) => sameHash(each.hash, hash));
    if (configured) return configured.principal;
    if (isRelaySecret(token)) return checkRelaySecret(token, this.settings, this.store.relayLinks);

    const id = idOfToken(token);
    if (id === undefined) return this.identifyByJwt(token);
    const record = await this.store.tokens.find(id);
    if (!record || !sameHash(record.hash, hash) || (record.expiresAt ?? Infinity) <= Date.now()) return undefined;
    return {
      name: record.name,
      credential: id,
      tenant: record.tenant,
      roles: [record.role],
      expiresAt: record.expiresAt,
    };
  }

  private async identifyByJwt(jwt: string): Promise<Principal | undefined> {
    const principal = await this.checkJwt(jwt);
    if (principal?.roles.includes('subscriber')) await this.store.tokens.noteJwt(principal.tenant, principal.name);
    return principal;
  }
}
