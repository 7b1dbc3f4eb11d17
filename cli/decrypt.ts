// Opens an encrypted notification, as an EHR would.
import type { KeyObject } from 'node:crypto';
import { compactDecrypt } from 'jose';
import { SetupError } from '../src/config/setup-error.js';
import { readSigningKey } from '../src/config/signing-key.js';
import { type JsonObject, objectOf, objectsOf, textOf } from '../src/fhir/json.js';
import { JWE_ALGORITHMS, JWE_MEDIA_TYPE } from '../src/network/jwe.js';
import { type Notification, readNotification } from './notification.js';
import { bundleIn } from './stand-in.js';

const ONLY_OURS = { keyManagementAlgorithms: [JWE_ALGORITHMS.alg], contentEncryptionAlgorithms: [JWE_ALGORITHMS.enc] };

export interface Opened {
  notification: Notification;
  bundle: JsonObject;
  /** `failed` leaves the outer bundle, and `missing` is an event in the clear although there is a key. */
  encryption?: 'decrypted' | 'failed' | 'missing';
}

export function readDecryptionKey(path: string): KeyObject {
  const { key } = readSigningKey(path);
  if (key.asymmetricKeyType !== 'rsa') throw new SetupError(`${path} must hold an RSA key.`);
  return key;
}

/** A Binary that is the focus of a plain event is named by the status, and the envelope's is not. */
function jweIn({ entries }: Notification): string | undefined {
  const [status = {}, binary = {}] = entries.map(({ resource }) => objectOf(resource));
  const parts = objectsOf(status.parameter).flatMap(({ part }) => objectsOf(part));
  if (binary.contentType !== JWE_MEDIA_TYPE || parts.some(({ name }) => name === 'focus')) return undefined;
  return Buffer.from(textOf(binary.data) ?? '', 'base64').toString();
}

export async function opened(outer: Opened, key: KeyObject | undefined): Promise<Opened> {
  const jwe = jweIn(outer.notification);
  if (jwe === undefined)
    return key && outer.notification.type === 'event-notification' ? { ...outer, encryption: 'missing' } : outer;
  const bundle =
    key &&
    (await compactDecrypt(jwe, key, ONLY_OURS)
      .then(({ plaintext }) => bundleIn(Buffer.from(plaintext)))
      .catch(() => undefined));
  const notification = bundle && readNotification(bundle);
  return notification ? { notification, bundle, encryption: 'decrypted' } : { ...outer, encryption: 'failed' };
}
