// Finds what a misspelt name was probably meant to be.
import leven from 'leven';

/** The candidate that the fewest edits lead to, whatever the letter case. */
export function nearest(name: string, candidates: readonly string[]): { name: string; edits: number } | undefined {
  return candidates
    .map((candidate) => ({ name: candidate, edits: leven(name.toLowerCase(), candidate.toLowerCase()) }))
    .sort((a, b) => a.edits - b.edits)[0];
}
