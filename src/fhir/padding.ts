// Removes what a reader cannot see from a value that is compared: fixed-width columns and copy and paste leave it behind.

/** Zero-width spaces and joiners, direction marks, soft hyphens, byte-order marks, and controls other than white space. */
const INVISIBLE = /\p{Format}|(?![\t-\r])\p{Control}/gu;

/** Far quicker to test for, and true of nearly every value. */
const PRINTABLE_LATIN = /^[ -~¡-¬®-ÿ]*$/;

/** Without invisible characters anywhere, and without white space of any kind at its ends. */
export function unpadded(text: string): string {
  return (PRINTABLE_LATIN.test(text) ? text : text.replaceAll(INVISIBLE, '')).trim();
}
