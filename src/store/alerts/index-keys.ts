// Each tenant's key for the index. It is random and stored encrypted, so a key rotation reseals it and rebuilds nothing.
import { createSecretKey, randomBytes } from 'node:crypto';
import { z } from 'zod';
import { tenantKey } from '../../redis/keys.js';
import type { Connection } from '../../redis/connection.js';
import { named } from '../../redis/reply.js';
import { type Script, script } from '../../redis/script.js';
import { StoreUnavailable } from '../../redis/unavailable.js';
import type { Cipher } from '../encryption/cipher.js';
import { type IndexKey, Terms } from './terms.js';

const OFFER_KEY = script(import.meta.url, 'offer-key.lua');

/** What parts/keyed.lua answers. */
const OTHER_KEY = 'other-index-key';

const keyReply = named({ id: z.string(), sealed: z.string() });

type ArgsOf = (terms: Terms) => object | Promise<object>;

/** Runs the scripts that take terms. A process remembers each key, and each script checks that it is still the stored one. */
export class IndexKeys {
  private readonly known = new Map<string, IndexKey>();

  constructor(
    private readonly connection: Connection,
    private readonly cipher: Cipher,
  ) {}

  run(keyed: Script, tenant: string, argsOf: ArgsOf): Promise<unknown> {
    return this.withKey(tenant, argsOf, (args) => this.connection.run(keyed, tenant, args));
  }

  runDurably(keyed: Script, tenant: string, argsOf: ArgsOf): Promise<unknown> {
    return this.withKey(tenant, argsOf, (args) => this.connection.runDurably(keyed, tenant, args));
  }

  /** A tenant without a key has nothing in the index, and a mere search should not give it one. */
  async exists(tenant: string): Promise<boolean> {
    if (this.known.has(tenant)) return true;
    return (await this.connection.call((redis) => redis.exists(tenantKey(tenant, 'index', 'key')))) === 1;
  }

  /** For a request that hashes names in several steps. Without a stored key, any serves: nothing is there to be found. */
  async termsOf(tenant: string): Promise<Terms> {
    return new Terms(
      (await this.exists(tenant)) ? await this.load(tenant) : { id: '', key: createSecretKey(randomBytes(32)) },
    );
  }

  private async withKey(tenant: string, argsOf: ArgsOf, send: (args: object) => Promise<unknown>): Promise<unknown> {
    const sendWith = async (key: IndexKey): Promise<unknown> =>
      send({ ...(await argsOf(new Terms(key))), indexKeyId: key.id });
    const known = this.known.get(tenant);
    const reply = known ? await sendWith(known) : OTHER_KEY;
    if (reply !== OTHER_KEY) return reply;
    const repeated = await sendWith(await this.load(tenant));
    if (repeated === OTHER_KEY) throw new StoreUnavailable("the store's content has just been replaced");
    return repeated;
  }

  private async load(tenant: string): Promise<IndexKey> {
    const place = tenantKey(tenant, 'index', 'key');
    const offer = {
      id: randomBytes(6).toString('hex'),
      sealed: this.cipher.encrypt(randomBytes(32).toString('base64'), place),
    };
    const { id, sealed } = keyReply.parse(await this.connection.run(OFFER_KEY, tenant, offer));
    const loaded = { id, key: createSecretKey(this.cipher.decrypt(sealed, place), 'base64') };
    this.known.set(tenant, loaded);
    return loaded;
  }
}
