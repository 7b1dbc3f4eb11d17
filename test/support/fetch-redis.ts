import { findRedisBinary } from '../../src/store/redis/own/binary.js';

/** Once, before the test files would race to do it. */
export async function setup() {
  await findRedisBinary(console.error);
}
