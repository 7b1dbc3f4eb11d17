// Resources and events are stored compressed.
import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { Cipher } from '../../src/store/encryption/cipher.js';
import { startScene } from '../support/broker.js';

/** The sample evaluation, as it was first packed. It is never made anew. */
const PACKED =
  '5a9c513e~cP+GKuMedvOTBQCWemhB631grL1ti0u93ywhBNjf3LsWHW5DuuETYwFInvjIoGQdD6vyQG7YRZbx7y5VzqE3vZMvOy5JFmoQKonJ0vZGTa+oLah+5O9jWmUFEWuHt8N68bIrocUOep+dmtTyIcrHT1djQMDJmgETP4PnJ9vZeveKkL3zxVBh/3DKZruOaCjflMDiLvcdGknR1pJ1QSGxagzqf+3cK+NUIq2CklxgybwxlszVygBBpbtvQI8lZbnLRrX8ZDUZf9n64mNrazT1TJxdDQUtybN1+BrtR/g9BJ+jrh4NBjCxfp5EDVGShL8NTb4IvLiG0RA1kcLb8WOCTYJM1wADurqmKrg9P+Gne36OwE55SiaxhsNmQXoyWmkZZUDZmST2+Ck=';

test('a value that was packed once still opens', () => {
  const text = new Cipher([Buffer.alloc(32, 1)]).decrypt(PACKED, 'place');
  expect(createHash('sha256').update(text).digest('hex')).toBe(
    'd13c9f17949bf5bfacf59a35a9b61f5d0607dbd2fc3588a97ffc263df0798f12',
  );
});

test('a resource and its event are packed from the first write on, and delivered', async () => {
  const { broker, ehr } = await startScene();
  const redis = broker.redis();
  await broker.alert('a');
  const [eventId] = await redis.smembers('maia:1:{default}:carriers:RiskAssessment/a');
  for (const key of ['resource:RiskAssessment/a', `event:${eventId}`])
    expect((await redis.hget(`maia:1:{default}:${key}`, 'sealed'))[8]).toBe('~');
  await expect.poll(ehr.foci).toEqual(['a']);
});
