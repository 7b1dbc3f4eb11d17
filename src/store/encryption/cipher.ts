// Encrypts what is stored, so that a stolen disk or backup shows no patient data.
import {
  createCipheriv,
  createDecipheriv,
  createHmac,
  createSecretKey,
  type KeyObject,
  randomBytes,
} from 'node:crypto';
import { StoreUnavailable } from '../../redis/unavailable.js';
import { MAX_PACKED_LENGTH, pack, unpack } from './compression.js';

const CIPHER = 'aes-256-gcm';
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
const KEY_ID_LENGTH = 8;

/** What follows the key's id, and says whether the text was compressed. */
const PLAIN = '.';
const PACKED = '~';
type Form = typeof PLAIN | typeof PACKED;

/** Nonces are drawn many at a time, since one draw costs as much as encrypting a resource. */
const DRAWN_AT_ONCE = 256;

let unused = Buffer.alloc(0);

function newNonce(): Buffer {
  if (unused.length === 0) unused = randomBytes(NONCE_BYTES * DRAWN_AT_ONCE);
  const nonce = unused.subarray(0, NONCE_BYTES);
  unused = unused.subarray(NONCE_BYTES);
  return nonce;
}

function formOf(sealed: string): Form {
  return sealed[KEY_ID_LENGTH] === PACKED ? PACKED : PLAIN;
}

/** The form is authenticated too, so that a release which does not know it fails rather than misreads. */
function boundTo(place: string, form: Form): Buffer {
  return Buffer.from(form === PLAIN ? place : form + place);
}

function idOfKey(key: Buffer): string {
  return createHmac('sha256', key).update('maia-broker key id').digest('hex').slice(0, KEY_ID_LENGTH);
}

/**
 * Encrypts values as `keyId.base64(nonce, tag, ciphertext)`. A value is bound to the Redis key that it was encrypted
 * for, so it cannot be moved to another tenant or subscription.
 */
export class Cipher {
  readonly currentKeyId: string;
  private readonly keys: Map<string, KeyObject>;

  /** The first key encrypts; all of them decrypt. */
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

  encrypt(text: string, place: string): string {
    return this.encryptBytes(Buffer.from(text), place, PLAIN);
  }

  /** For resources and events, of which there are many. Not for secrets: a compressed length tells something of the content. */
  encryptCompressed(text: string, place: string): string {
    return text.length <= MAX_PACKED_LENGTH ? this.encryptBytes(pack(text), place, PACKED) : this.encrypt(text, place);
  }

  decrypt(sealed: string, place: string): string {
    const bytes = this.decryptBytes(sealed, place);
    return (formOf(sealed) === PACKED ? unpack(bytes) : bytes).toString();
  }

  /** The same value in the same form, under the current key. */
  reseal(sealed: string, place: string): string {
    return this.encryptBytes(this.decryptBytes(sealed, place), place, formOf(sealed));
  }

  /** The same for the same text under the current key, and tells nothing of it. */
  digest(text: string): string {
    return createHmac('sha256', this.key(this.currentKeyId)).update(`digest ${text}`).digest('hex');
  }

  private encryptBytes(bytes: Buffer, place: string, form: Form): string {
    const nonce = newNonce();
    const cipher = createCipheriv(CIPHER, this.key(this.currentKeyId), nonce).setAAD(boundTo(place, form));
    const body = [cipher.update(bytes), cipher.final()];
    return this.currentKeyId + form + Buffer.concat([nonce, cipher.getAuthTag(), ...body]).toString('base64');
  }

  private decryptBytes(sealed: string, place: string): Buffer {
    const bytes = Buffer.from(sealed.slice(KEY_ID_LENGTH + 1), 'base64');
    const key = this.key(sealed.slice(0, KEY_ID_LENGTH));
    const decipher = createDecipheriv(CIPHER, key, bytes.subarray(0, NONCE_BYTES), { authTagLength: TAG_BYTES })
      .setAAD(boundTo(place, formOf(sealed)))
      .setAuthTag(bytes.subarray(NONCE_BYTES, NONCE_BYTES + TAG_BYTES));
    const opened = decipher.update(bytes.subarray(NONCE_BYTES + TAG_BYTES));
    decipher.final();
    return opened;
  }

  private key(keyId: string): KeyObject {
    const key = this.keys.get(keyId);
    if (!key) throw new StoreUnavailable(`a value is sealed with the key ${keyId}, which BROKER_SECRET_KEY lacks`);
    return key;
  }
}
