// Puts messages into HTTP's Warning header, short enough and plain enough for any proxy.

/** Proxies allow about 4 KB for all headers of a message. */
const MAX_WARNINGS = 3;
const MAX_LENGTH = 300;

/** 299 is HTTP's code for a warning that is about the message and not about a cache. */
function warningValue(message: string): string {
  const text = message.length > MAX_LENGTH ? `${message.slice(0, MAX_LENGTH)}...` : message;
  return `299 - ${JSON.stringify(text.replaceAll(/[^ -~]/g, '?'))}`;
}

/** `more` says where those are to be found that do not fit. */
export function warningHeader(messages: string[], more: string): string {
  const shown = [...messages.slice(0, MAX_WARNINGS), ...(messages.length > MAX_WARNINGS ? [more] : [])];
  return shown.map(warningValue).join(', ');
}
