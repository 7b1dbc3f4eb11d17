// Finds the revocations in what a repair removes, since each of them makes a token valid again.
import { globalKey } from '../keys.js';
import { FileWindow } from './file-window.js';
import type { Cut } from './survey.js';

const REVOCATION = new RegExp(`HDEL\\r\\n\\$\\d+\\r\\n${globalKey('tokens')}\\r\\n`);
const TOKEN_ID = /^\$\d+\r\n([\w-]+)\r\n/;
const MAX_ID_BYTES = 100;

/** The ids of the tokens, as far as they can still be read. */
export function revokedIn(path: string, { from, to }: Cut): Promise<string[]> {
  return FileWindow.over(path, async (file) => {
    const ids: string[] = [];
    let offset = await file.search(REVOCATION, from, to);
    while (offset !== undefined) {
      const [, id] = TOKEN_ID.exec(file.text(offset, MAX_ID_BYTES)) ?? [];
      if (id !== undefined) ids.push(id);
      offset = await file.search(REVOCATION, offset, to);
    }
    return ids;
  });
}
