// Encrypts for the holder of an RSA key, as a compact JWE.
import { CompactEncrypt, type JWK } from 'jose';
import { oncePer } from '../fhir/once.js';

export const JWE_ALGORITHMS = { alg: 'RSA-OAEP-256', enc: 'A256GCM' } as const;
export const JWE_MEDIA_TYPE = 'application/jose';

/** A public RSA key, in a JWK's terms. */
export interface RecipientKey {
  n: string;
  e: string;
  kid: string;
}

/** jose imports a key once for each object, which halves the cost of an encryption. */
const jwkOf = oncePer(({ n, e }: RecipientKey): JWK => ({ kty: 'RSA', n, e }));

/** `mediaType` is that of the content. Like the key's name, it can be read without the key. */
export function encryptFor(key: RecipientKey, content: Buffer, mediaType: string): Promise<string> {
  return new CompactEncrypt(content)
    .setProtectedHeader({ ...JWE_ALGORITHMS, kid: key.kid, cty: mediaType })
    .encrypt(jwkOf(key));
}
