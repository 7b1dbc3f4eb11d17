// What is done once for a run, before the test files would race to do it.
import { findRedisBinary } from '../../src/redis/own/binary.js';
import { bundleCommand } from './bundled-command.js';

export async function setup() {
  await Promise.all([findRedisBinary(console.error), bundleCommand()]);
}
