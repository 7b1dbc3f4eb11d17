// Reads the one message that a client sends, in each of the forms that are in use.
import { z } from 'zod';

/** The Backport guide's, which it also shows with a colon. */
const AS_TEXT = /^bind-with-token(?::\s*|\s+)(\S+)$/;

/** Medplum's. */
const asJson = z.object({ type: z.literal('bind-with-token'), payload: z.object({ token: z.string() }) });

export function tokenIn(message: string): string | undefined {
  try {
    return AS_TEXT.exec(message.trim())?.[1] ?? asJson.parse(JSON.parse(message)).payload.token;
  } catch {
    return undefined;
  }
}
