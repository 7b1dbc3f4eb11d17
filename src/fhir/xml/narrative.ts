// Moves a narrative's XHTML between its string in JSON and its place in an XML document, as it was written if possible.
import { Refusal } from '../outcome.js';
import { attributeText, escapeText } from './escape.js';
import { isElement, parseXml, XHTML_NAMESPACE, type XmlElement, type XmlNode } from './tree.js';

/** Of well-formed XML: a CDATA section with its content, other markup, or a run of text. */
const PIECE = /<!\[CDATA\[(.*?)\]\]>|<!--.*?-->|<\?.*?\?>|<[^>"']*(?:(?:"[^"]*"|'[^']*')[^>"']*)*>|([^<]+)/gs;

function isDiv({ local, uri }: XmlElement): boolean {
  return local === 'div' && uri === XHTML_NAMESPACE;
}

function usesPrefixes({ prefix, attributes, children }: XmlElement): boolean {
  return (
    prefix !== '' ||
    attributes.some((attribute) => !['', 'xml'].includes(attribute.prefix)) ||
    children.some((child) => isElement(child) && usesPrefixes(child))
  );
}

/** Without prefixes on elements, and with each namespace declared where it is used. */
function rewritten(node: XmlNode, outerNamespace?: string): string {
  if (typeof node === 'string') return escapeText(node);
  if (!isElement(node)) return node.markup;
  const { local, uri, attributes, children, isSelfClosing } = node;
  const declarations = new Map(uri === outerNamespace ? [] : [['xmlns', uri]]);
  let written = '';
  for (const { prefix, local: name, uri: namespace, value } of attributes) {
    if (!['', 'xml'].includes(prefix)) declarations.set(`xmlns:${prefix}`, namespace);
    written += attributeText(prefix === '' ? name : `${prefix}:${name}`, value);
  }
  const tag = local + [...declarations].map(([name, value]) => attributeText(name, value)).join('') + written;
  return isSelfClosing ? `<${tag}/>` : `<${tag}>${children.map((child) => rewritten(child, uri)).join('')}</${local}>`;
}

/** Whether its text means the same wherever it stands. */
function standsAlone(div: XmlElement): boolean {
  return div.declares === XHTML_NAMESPACE && !usesPrefixes(div);
}

/** For a change to carriage returns. CDATA becomes plain text, since a reader that takes it for HTML would find markup in it. */
function withEachText(xhtml: string, change: (text: string) => string): string {
  if (!/\r|&#13;|<!\[CDATA\[/.test(xhtml)) return xhtml;
  return xhtml.replaceAll(PIECE, (piece, cdata?: string, text?: string) => {
    const characters = cdata === undefined ? text : escapeText(cdata);
    return characters === undefined ? piece : change(characters);
  });
}

/** `source` is the text in which the element was found. */
export function narrativeForJson(div: XmlElement, source: string): string {
  if (!standsAlone(div)) return rewritten(div);
  const written = source.slice(div.start, div.end).replaceAll(/\r\n?/g, '\n');
  return withEachText(written, (text) => text.replaceAll('&#13;', '\r'));
}

/** A div without a namespace is taken for XHTML. */
function parsedDiv(xhtml: string): XmlElement | undefined {
  try {
    const root = parseXml(xhtml, XHTML_NAMESPACE);
    return isDiv(root) ? root : undefined;
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}

/** Nothing unless it is one well-formed div. The text must hold only XML's characters. */
export function narrativeForXml(xhtml: string): string | undefined {
  const div = parsedDiv(xhtml);
  if (!div) return undefined;
  const written = standsAlone(div) ? xhtml.slice(div.start, div.end) : rewritten(div);
  // A parser would take a bare carriage return for a line feed.
  return withEachText(written, (text) => text.replaceAll('\r', '&#13;'));
}

/** For what is no narrative: a div that shows it, markup and all. */
export function textAsNarrative(text: string): string {
  return `<div xmlns="${XHTML_NAMESPACE}">${escapeText(text).replaceAll('\r', '&#13;')}</div>`;
}

function meaningOf(node: XmlNode): unknown {
  if (!isElement(node)) return node;
  const attributes = node.attributes.map(({ uri, local, value }) => JSON.stringify([uri, local, value])).sort();
  return [node.uri, node.local, attributes, node.children.map(meaningOf)];
}

/** The same for valid narratives that differ only in their spelling: quotes, references, prefixes and empty tags. */
export function narrativeMeaning(xhtml: string): unknown {
  const div = xhtml.includes(XHTML_NAMESPACE) ? parsedDiv(xhtml) : undefined;
  return div ? meaningOf(div) : xhtml;
}
