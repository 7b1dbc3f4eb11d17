// Keeps header lines of one name apart on the way through a proxy.
import type { Dispatcher } from 'undici';

function byName(lines: string[]): Record<string, string | string[]> {
  const headers = new Map<string, [name: string, value: string | string[]]>();
  for (let at = 0; at < lines.length; at += 2) {
    const [name = '', value = ''] = lines.slice(at, at + 2);
    const earlier = headers.get(name.toLowerCase());
    headers.set(name.toLowerCase(), earlier ? [earlier[0], [earlier[1], value].flat()] : [name, value]);
  }
  return Object.fromEntries(headers.values());
}

/** undici's ProxyAgent keeps only the last line of a name in a list, but sends a line for each value in an object. */
export const keepingRepeatedHeaders: Dispatcher.DispatcherComposeInterceptor = (dispatch) => (request, handler) =>
  dispatch(Array.isArray(request.headers) ? { ...request, headers: byName(request.headers) } : request, handler);
