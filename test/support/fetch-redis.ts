import { findRedisBinary } from '../../src/store/own-redis/binary.js';

/** Once, before the test files would race to do it. */
export async function setup() {
  await findRedisBinary(console.error);
}
