// Says a request's warnings in a header, so that they reach a client which did not ask for an OperationOutcome.
import type { Reply } from './route.js';

/** Proxies allow about 4 KB for all headers of an answer. */
const MAX_WARNINGS = 3;
const MAX_LENGTH = 300;
const MORE = 'There are more warnings; Prefer: return=OperationOutcome shows all.';

/** 299 is HTTP's code for a warning that is about the request and not about a cache. */
function warningValue(message: string): string {
  const text = message.length > MAX_LENGTH ? `${message.slice(0, MAX_LENGTH)}...` : message;
  return `299 - ${JSON.stringify(text.replaceAll(/[^ -~]/g, '?'))}`;
}

export function withWarnings(reply: Reply, messages: string[]): Reply {
  if (messages.length === 0) return reply;
  const shown = [...messages.slice(0, MAX_WARNINGS), ...(messages.length > MAX_WARNINGS ? [MORE] : [])];
  const values = [reply.headers?.Warning ?? [], shown.map(warningValue)].flat();
  return { ...reply, headers: { ...reply.headers, Warning: values.join(', ') } };
}
