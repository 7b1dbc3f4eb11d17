// Keeps text from becoming markup, and from being changed by the parser that reads it.
const REFERENCES = new Map([
  ['&', '&amp;'],
  ['<', '&lt;'],
  ['>', '&gt;'],
  ['"', '&quot;'],
  ['\t', '&#9;'],
  ['\n', '&#10;'],
  ['\r', '&#13;'],
]);

/** Most controls, half of a surrogate pair, U+FFFE and U+FFFF. Not even a reference may stand for one. */
const NOT_IN_XML = /[^\t\n\r -\uD7FF\uE000-\uFFFD\u{10000}-\u{10FFFF}]/gu;

function referenceTo(character: string): string {
  return REFERENCES.get(character) ?? character;
}

export function escapeText(text: string): string {
  return text.replaceAll(/[&<>]/g, referenceTo);
}

/** With a space in front. A parser would make a space of a tab or a line break that stood there as it is. */
export function attributeText(name: string, value: string): string {
  return ` ${name}="${value.replaceAll(/[&<>"\t\n\r]/g, referenceTo)}"`;
}

/** With U+FFFD in the place of each character that XML 1.0 cannot hold. */
export function withXmlCharacters(text: string): string {
  return text.replaceAll(NOT_IN_XML, '\uFFFD');
}
