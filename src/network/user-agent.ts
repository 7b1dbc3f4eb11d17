// Names the broker on its requests, since firewalls refuse those that name no program.
import type { Dispatcher } from 'undici';
import { VERSION } from '../config/package.js';

export const USER_AGENT = { 'user-agent': `maia-broker/${VERSION}` };

/** A list alternates names and values. The name ends up in lower case, so that it replaces the one set for a proxy. */
function namedInList(headers: string[]): string[] {
  const own = headers.findIndex((name, index) => index % 2 === 0 && /^user-agent$/i.test(name));
  return own < 0 ? [...headers, 'user-agent', USER_AGENT['user-agent']] : headers.with(own, 'user-agent');
}

/** A request's own User-Agent stays. Headers that are given as an object must have lower-case names. */
export const withUserAgent: Dispatcher.DispatcherComposeInterceptor = (dispatch) => (request, handler) => {
  const { headers } = request;
  const named = Array.isArray(headers) ? namedInList(headers) : Object.assign({}, USER_AGENT, headers);
  return dispatch({ ...request, headers: named }, handler);
};
