// Encrypts what is stored, so that a stolen disk or backup shows no patient data.
import {
  createCipheriv,
  createDecipheriv,
  createHmac,
  createSecretKey,
  type KeyObject,
  randomBytes,
} from 'node:crypto';
import { StoreUnavailable } from '../redis/unavailable.js';

const CIPHER = 'aes-256-gcm';
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
const KEY_ID_LENGTH = 8;

function idOfKey(key: Buffer): string {
  return createHmac('sha256', key).update('maia-broker key id').digest('hex').slice(0, KEY_ID_LENGTH);
}

/**
 * Seals values as `keyId.base64(nonce, tag, ciphertext)`. A value is bound to the Redis key that it was sealed
 * for, so it cannot be moved to another tenant or subscription.
 */
export class Sealer {
  readonly currentKeyId: string;
  private readonly keys: Map<string, KeyObject>;

  /** The first key seals; all of them open. */
  constructor(keys: Buffer[]) {
    this.keys = new Map(keys.map((key) => [idOfKey(key), createSecretKey(key)]));
    this.currentKeyId = [...this.keys.keys()][0] ?? '';
  }

  has(keyId: string): boolean {
    return this.keys.has(keyId);
  }

  isCurrent(sealed: string): boolean {
    return sealed.startsWith(this.currentKeyId);
  }

  seal(text: string, place: string): string {
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv(CIPHER, this.key(this.currentKeyId), nonce).setAAD(Buffer.from(place));
    const body = [cipher.update(text, 'utf8'), cipher.final()];
    return `${this.currentKeyId}.${Buffer.concat([nonce, cipher.getAuthTag(), ...body]).toString('base64')}`;
  }

  open(sealed: string, place: string): string {
    const bytes = Buffer.from(sealed.slice(KEY_ID_LENGTH + 1), 'base64');
    const key = this.key(sealed.slice(0, KEY_ID_LENGTH));
    const decipher = createDecipheriv(CIPHER, key, bytes.subarray(0, NONCE_BYTES), { authTagLength: TAG_BYTES })
      .setAAD(Buffer.from(place))
      .setAuthTag(bytes.subarray(NONCE_BYTES, NONCE_BYTES + TAG_BYTES));
    const text = decipher.update(bytes.subarray(NONCE_BYTES + TAG_BYTES));
    decipher.final();
    return text.toString();
  }

  private key(keyId: string): KeyObject {
    const key = this.keys.get(keyId);
    if (!key) throw new StoreUnavailable(`a value is sealed with the key ${keyId}, which BROKER_SECRET_KEY lacks`);
    return key;
  }
}
