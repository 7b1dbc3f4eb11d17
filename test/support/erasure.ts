import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { inflateRawSync } from 'node:zlib';
import { holdsEncryptedValue } from '../../src/redis/keys.js';
import { Cipher } from '../../src/store/encryption/cipher.js';
import { PID } from './alerts.js';
import { SECRET_KEY } from './broker.js';

const cipher = new Cipher([Buffer.from(SECRET_KEY, 'base64')]);

export const patient = (id, numbers = [], elements = {}) => ({
  resourceType: 'Patient',
  id,
  identifier: numbers.length > 0 ? numbers.map((value) => ({ system: PID, value })) : undefined,
  ...elements,
});
export const of = (subject) => (resource) => (resource.subject = subject);
export const byNumber = (value, system = PID) => ({ name: 'identifier', valueIdentifier: { system, value } });
export const byId = (id) => ({ name: 'patient', valueReference: { reference: `Patient/${id}` } });
export const parameters = (...parameter) => ({ resourceType: 'Parameters', parameter });

/** The answer's counts by name, and its other parameters as lists. */
export async function erase(client, asked) {
  const answer = { owed: [], filter: [], warning: [] };
  for (const each of (await client.ok('POST', '/fhir/Patient/$erase', parameters(asked))).parameter) {
    const { name, part, valueUnsignedInt, valueReference, valueString } = each;
    if (part) answer.owed.push(`${part[0].valueReference.reference} ${part[1].valueUnsignedInt}`);
    else if (valueUnsignedInt === undefined) answer[name].push(valueReference?.reference ?? valueString);
    else answer[name] = valueUnsignedInt;
  }
  return answer;
}

function unseal(sealed, key) {
  const text = cipher.decrypt(sealed, key);
  return `${key} ${key.includes('}:backlog:') ? inflateRawSync(Buffer.from(text, 'base64')) : text}`;
}

/** Every encrypted value of a tenant, opened, after its key. */
export async function decryptStore(redis, tenant = 'default') {
  const opened = (await redis.keys(`maia:1:{${tenant}}:*`)).map(async (key) => {
    const sealed = (await redis.type(key)) === 'hash' && (await redis.hget(key, 'sealed'));
    return sealed ? unseal(sealed, key) : [];
  });
  return (await Promise.all(opened)).flat().join('\n');
}

/** The same for every file of a Redis that was started with `--aof-use-rdb-preamble no`. */
export function decryptFiles(folder, tenant = 'default') {
  const parts = join(folder, 'appendonlydir');
  const lines = readdirSync(parts).flatMap((name) => readFileSync(join(parts, name), 'utf8').split('\r\n'));
  let key;
  const opened = lines.flatMap((line, index) => {
    if (line.startsWith('maia:') && holdsEncryptedValue(line)) key = line;
    return line === 'sealed' && lines[index + 1].match(/^\$\d{2,}/) ? unseal(lines[index + 2], key) : [];
  });
  return opened.filter((each) => each.startsWith(`maia:1:{${tenant}}`)).join('\n');
}
