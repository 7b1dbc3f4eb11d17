// An outside Redis whose users are in an ACL file, and the manual's rules for them.
import { readFileSync, writeFileSync } from 'node:fs';
import { packagePath } from '../../src/config/package.js';
import { startRedis, tempFile } from './broker.js';

const manual = readFileSync(packagePath('docs', 'redis.md'), 'utf8');

export const [DEFAULT_WITH_RIGHTS] = /^user default .*$/m.exec(manual);
export const BROKER_USER = /^user broker .*~maia.*$/m.exec(manual)[0].replace(/>\S+/, '>secret');

/** A user that may not ask for the rights of another. */
export const BLIND_BROKER_USER = BROKER_USER.replace(' +acl|dryrun', '');

export async function startRedisWithUsers(...users) {
  const file = tempFile('users.acl', users.join('\n'));
  const redis = await startRedis('--aclfile', file);
  return {
    settings: { REDIS_URL: redis.url.replace('//', '//broker:secret@') },
    /** A clean restart, with other users if any are given. */
    async restart(...others) {
      await redis.kill('SIGTERM');
      if (others.length > 0) writeFileSync(file, others.join('\n'));
      await redis.start();
    },
  };
}
