// Tells which resource a reference names, in any of its spellings.
import type { JsonObject } from './json.js';

/** Names a resource within a tenant: `Type/id`. */
export type Ref = string;

const ID = /^(?!\.{1,2}$)[A-Za-z0-9.-]{1,64}$/;
const LITERAL = /^(?:(.+)\/)?([A-Z][A-Za-z]+)\/([A-Za-z0-9.-]{1,64})(?:\/_history\/[^/]+)?$/;

export const ID_RULE = 'An id has 1 to 64 letters, digits, hyphens or dots.';

export function isId(text: string): boolean {
  return ID.test(text);
}

export function typeOf(ref: Ref): string {
  return ref.slice(0, ref.indexOf('/'));
}

export function idOf(ref: Ref): string {
  return ref.slice(ref.indexOf('/') + 1);
}

export interface LiteralReference {
  base: string | undefined;
  ref: Ref;
}

/** Splits a relative or absolute reference. A version is dropped, since the broker keeps no history. */
export function splitReference(reference: string): LiteralReference | undefined {
  const [, base, type, id] = LITERAL.exec(reference) ?? [];
  return type === undefined || id === undefined || !isId(id) ? undefined : { base, ref: `${type}/${id}` };
}

/** The resource that a reference names, unless it lies under a base that is not one of ours. */
export function localRef(reference: string, bases: readonly string[]): Ref | undefined {
  const literal = splitReference(reference);
  return literal?.base === undefined || bases.includes(literal.base) ? literal?.ref : undefined;
}

/** The type that a Reference points to, as far as the Reference itself says. */
export function targetType({ reference, type }: JsonObject): string | undefined {
  const literal = typeof reference === 'string' ? splitReference(reference) : undefined;
  if (literal) return typeOf(literal.ref);
  return typeof type === 'string' ? type.split('/').at(-1) : undefined;
}
