// Lets a receiver prove that a request came from the broker, unchanged and just now.
import { createHmac } from 'node:crypto';

/** One signature of the Standard Webhooks specification. */
export function sign(secret: string, id: string, timestamp: string, body: Buffer): string {
  const key = Buffer.from(secret.replace(/^whsec_/, ''), 'base64');
  return `v1,${createHmac('sha256', key).update(`${id}.${timestamp}.`).update(body).digest('base64')}`;
}
