// Drops a connection on which Redis has stopped answering. ioredis's own timer would also do that after a pause of this
// process, with the answers waiting unread, and so fail every request that is under way.
import type { Redis } from 'ioredis';
import { SILENCE_MS } from './address.js';

const LOOKS = 10;

/** It counts looks and not time, since the socket is read between any two of them, however late they come. */
export function dropWhenSilent(redis: Redis): void {
  redis.on('connect', () => {
    const { stream } = redis;
    let bytesRead = 0;
    let silentLooks = 0;
    const timer = setInterval(() => {
      const isSilent = redis.commandQueue.length > 0 && stream.bytesRead === bytesRead;
      ({ bytesRead } = stream);
      silentLooks = isSilent ? silentLooks + 1 : 0;
      if (silentLooks > LOOKS) stream.destroy(new Error(`no answer for ${SILENCE_MS} ms`));
    }, SILENCE_MS / LOOKS).unref();
    stream.once('close', () => clearInterval(timer));
  });
}
