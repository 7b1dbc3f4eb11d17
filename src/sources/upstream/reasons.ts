// Makes what an upstream says about the broker's own subscription fit to show: short, on one line, and without a secret.
import { objectOf, objectsOf, textOf } from '../../fhir/json.js';

const MAX_LENGTH = 500;

/** A shorter part of a header's value is a name or a scheme, such as `sid` or `Bearer`. */
const SHORTEST_SECRET_PART = 7;

/** Each secret is a header's value. A server may repeat it whole, without its scheme, or one cookie of it. */
export function fitToShow(text: string, secrets: string[]): string {
  const partsOf = (secret: string): string[] =>
    secret.split(/[\s;,="]+/).filter(({ length }) => length >= SHORTEST_SECRET_PART);
  const words = secrets
    .flatMap((secret) => [secret, ...partsOf(secret), secret.split(' ').at(-1) ?? ''])
    .filter(Boolean);
  const masked = words.reduce((rest, word) => rest.replaceAll(word, '***'), text);
  const line = masked.replaceAll(/[\s\p{Control}]+/gu, ' ').trim();
  return line.length > MAX_LENGTH ? `${line.slice(0, MAX_LENGTH)}…` : line;
}

/** The texts of an OperationOutcome, or a plain text. Any other body may be a page or an echo, and gives nothing. */
export function reasonIn(body: string, contentType: string): string {
  if (contentType.startsWith('text/plain')) return body;
  try {
    const issues = objectsOf(objectOf(JSON.parse(body)).issue);
    const errors = issues.filter(({ severity }) => severity !== 'warning' && severity !== 'information');
    const texts = errors.flatMap(({ diagnostics, details }) => [textOf(objectOf(details).text), textOf(diagnostics)]);
    return [...new Set(texts)].filter((text) => text !== undefined).join(' ');
  } catch {
    return '';
  }
}
