// The current version of each resource, and its retention.
import { createHash } from 'node:crypto';
import type { Ref } from '../../fhir/reference.js';
import type { Connection } from '../../redis/connection.js';
import { tenantKey } from '../../redis/keys.js';
import { script } from '../../redis/script.js';
import type { Cipher } from '../encryption/cipher.js';
import {
  type AppliedVersions,
  appliedVersions,
  resourceState,
  encryptResource,
  type StoredResource,
} from './stored-resource.js';

export type { AppliedVersions, StoredResource };

const EXPIRE = script(import.meta.url, 'expire.lua');
const FORGET_STUB = script(import.meta.url, 'forget-stub.lua');

function parseApplied(stored: string | null | undefined): AppliedVersions | undefined {
  return stored ? appliedVersions.parse(JSON.parse(stored)) : undefined;
}

export class Resources {
  constructor(
    private readonly connection: Connection,
    private readonly cipher: Cipher,
  ) {}

  async read(tenant: string, ref: Ref): Promise<StoredResource> {
    const key = tenantKey(tenant, 'resource', ref);
    const [[version, state, sealed, upstream], lastForgotten] = await this.connection.call((redis) =>
      Promise.all([
        redis.hmget(key, 'version', 'state', 'sealed', 'upstream'),
        redis.hget(tenantKey(tenant, 'forgotten'), createHash('sha1').update(ref).digest('hex')),
      ]),
    );
    return {
      ref,
      version: Number(version ?? lastForgotten),
      state: resourceState.parse(state ?? 'absent'),
      text: sealed ? this.cipher.decrypt(sealed, key) : undefined,
      upstream: parseApplied(upstream),
    };
  }

  /** What a watched server's resource has had applied, without decrypting it. */
  async applied(tenant: string, ref: Ref): Promise<AppliedVersions | undefined> {
    return parseApplied(
      await this.connection.call((redis) => redis.hget(tenantKey(tenant, 'resource', ref), 'upstream')),
    );
  }

  /** Resources whose last write was at or before the given time. */
  writtenBefore(tenant: string, before: number, limit: number): Promise<Ref[]> {
    return this.connection.call((redis) =>
      redis.zrangebyscore(tenantKey(tenant, 'written'), '-inf', before, 'LIMIT', 0, limit),
    );
  }

  async expire(
    tenant: string,
    { ref, version }: StoredResource,
    before: number,
    stub: { text: string; mayGo: boolean } | undefined,
  ): Promise<void> {
    const sealed = encryptResource(this.cipher, tenant, ref, stub?.text);
    const stubbedAt = stub?.mayGo ? Date.now() : undefined;
    await this.connection.run(EXPIRE, tenant, { ref, version, before, sealed, stubbedAt });
  }

  /** The stubs that may go, and were made at or before the given time. */
  stubbedBefore(tenant: string, before: number, limit: number): Promise<Ref[]> {
    return this.connection.call((redis) =>
      redis.zrangebyscore(tenantKey(tenant, 'stubs'), '-inf', before, 'LIMIT', 0, limit),
    );
  }

  /** One that `stays` is only taken off that list. */
  async forgetStub(tenant: string, ref: Ref, before: number, stays: boolean): Promise<void> {
    await this.connection.run(FORGET_STUB, tenant, { ref, before, stays });
  }
}
