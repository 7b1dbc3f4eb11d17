// Makes what an upstream says about the broker's own subscription fit to show: short, on one line, and without a secret.
import { objectOf, objectsOf, textOf } from '../../fhir/json.js';

const MAX_LENGTH = 500;

/** Each secret is a header's value, or a whole header line. A server may repeat it with or without `Bearer`. */
export function fitToShow(text: string, secrets: string[]): string {
  const words = secrets.flatMap((secret) => secret.split(' ').at(-1) ?? []).filter((word) => word !== '');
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
