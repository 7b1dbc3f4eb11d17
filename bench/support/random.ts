// Chance that follows from a seed, so that a chaos run's choices can be repeated.
import { createHash } from 'node:crypto';

/** Numbers from 0 to 1 that depend only on the seed and on how many came before. */
export function seededRandom(seed: string): () => number {
  let drawn = 0;
  return () =>
    createHash('sha1')
      .update(`${seed} ${(drawn += 1)}`)
      .digest()
      .readUInt32BE() /
    2 ** 32;
}
