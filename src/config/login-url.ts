// Reads a URL with a user and password as people write it, who seldom escape the characters that a URL reserves.
/** A proxy's or Redis's URL has no `@` after its host, so the last one ends the login, whatever stands before it. */
const LOGIN = /^([a-z]+:\/\/)([^:]*)(?::(.*))?@([^@]*)$/is;
const ESCAPES = /(%[\da-f]{2})+/gi;

function decoded(text: string): string | undefined {
  try {
    return decodeURIComponent(text);
  } catch {
    return undefined;
  }
}

/** A `%` that begins no escape stands for itself. */
function meaningOf(part: string): string {
  return part.replace(ESCAPES, (escapes) => decoded(escapes) ?? escapes);
}

export function withEscapedLogin(url: string): string {
  const [, scheme, user = '', password = '', rest] = LOGIN.exec(url) ?? [];
  if (scheme === undefined) return url;
  return `${scheme}${encodeURIComponent(meaningOf(user))}:${encodeURIComponent(meaningOf(password))}@${rest}`;
}

/** In `5%x%41` the first `%` is not escaped, so nobody can tell whether `%41` means itself or `A`. */
export function hasAmbiguousLogin(url: string): boolean {
  const [, , user = '', password = ''] = LOGIN.exec(url) ?? [];
  return [user, password].some((part) => decoded(part) === undefined && meaningOf(part) !== part);
}
