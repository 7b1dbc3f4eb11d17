// Reads what the scripts answer. Each answers with named fields, so that no caller counts positions.
import { z } from 'zod';

/** Redis lists a hash, as `named` in prelude.lua lists a table: each name is followed by its value. */
export function fieldsOf(flat: unknown): unknown {
  if (!Array.isArray(flat)) return flat;
  const fields: Record<string, unknown> = {};
  for (let at = 0; at < flat.length; at += 2) fields[String(flat[at])] = flat[at + 1];
  return fields;
}

/** A long reply that comes often is sent as JSON, which V8 reads many times faster than ioredis reads a list. */
export function fromJson(text: unknown): unknown {
  return JSON.parse(String(text));
}

export function named<Shape extends z.ZodRawShape>(shape: Shape): z.ZodType<z.output<z.ZodObject<Shape>>> {
  return z.preprocess(fieldsOf, z.object(shape));
}

/** Lua's true arrives as 1, unless in JSON, and its false not at all. */
export const flag = z
  .literal([1, true])
  .optional()
  .transform((value) => value !== undefined);
