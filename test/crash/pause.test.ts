import { setImmediate } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { SILENCE_MS } from '../../src/redis/address.js';
import { connect } from '../../src/redis/connect.js';
import { startRedis } from '../support/broker.js';

test("a pause of the process is not taken for Redis's silence", async () => {
  const redis = await connect({ host: '127.0.0.1', port: (await startRedis()).port });
  onTestFinished(() => redis.disconnect());
  // From here the event loop comes to its timers before it reads a socket.
  await setImmediate();
  const answer = redis.ping();
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, SILENCE_MS + 100);
  expect(await answer).toBe('PONG');
});
