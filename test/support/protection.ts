import { generateKeyPairSync } from 'node:crypto';
import { compactDecrypt } from 'jose';
import { readXml } from '../../src/fhir/xml/read.js';

export const parametersOf = (values = {}) => ({
  resourceType: 'Parameters',
  parameter: Object.entries(values).flatMap(([name, valueString]) => (valueString ? { name, valueString } : [])),
});

export function keyPair(modulusLength = 2048) {
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength });
  const pem = privateKey.export({ type: 'pkcs8', format: 'pem' });
  return { jwk: publicKey.export({ format: 'jwk' }), privateKey, pem };
}

export const EHR_KEY = keyPair();

/** Without a key, it removes the one that is set. */
export const setKey = (client, id, jwk) =>
  client.post(`/fhir/Subscription/${id}/$set-encryption-key`, parametersOf({ jwk: JSON.stringify(jwk) }));

export async function decrypt(outer, { privateKey } = EHR_KEY) {
  const { plaintext, protectedHeader } = await compactDecrypt(atob(outer.entry[1].resource.data), privateKey);
  const bytes = Buffer.from(plaintext);
  const bundle = protectedHeader.cty.endsWith('xml') ? readXml(bytes).resource : JSON.parse(bytes.toString());
  return { header: protectedHeader, text: bytes.toString(), bundle };
}
