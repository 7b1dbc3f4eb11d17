// Says a request's warnings in a header, so that they reach a client which did not ask for an OperationOutcome.
import { warningHeader } from '../network/warning-header.js';
import type { Reply } from './route.js';

const MORE = 'There are more warnings; Prefer: return=OperationOutcome shows all.';

export function withWarnings(reply: Reply, messages: string[], more = MORE): Reply {
  if (messages.length === 0) return reply;
  const values = [reply.headers?.Warning ?? [], warningHeader(messages, more)].flat();
  return { ...reply, headers: { ...reply.headers, Warning: values.join(', ') } };
}
