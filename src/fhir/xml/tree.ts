// Parses XML text into elements, within the limits and without a DOCTYPE. It knows nothing of R4's structures.
import { type SaxesOptions, SaxesParser, type SaxesTagNS } from 'saxes';
import { MAX_JSON_KEYS, MAX_XML_DEPTH, MAX_XML_NAMESPACE_LENGTH, MAX_XML_NODES } from '../limits.js';
import { tooLarge, unreadable } from '../outcome.js';
import { atOnce, type Steps } from '../steps.js';

export const FHIR_NAMESPACE = 'http://hl7.org/fhir';
export const XHTML_NAMESPACE = 'http://www.w3.org/1999/xhtml';

const STEP_CHARACTERS = 65_536;

export interface XmlAttribute {
  prefix: string;
  local: string;
  uri: string;
  value: string;
}

export interface XmlElement {
  prefix: string;
  local: string;
  uri: string;
  /** The default namespace, if its own tag declares one. */
  declares: string | undefined;
  /** Without the declarations of namespaces. */
  attributes: XmlAttribute[];
  /** Only a narrative keeps its white space and its remarks. */
  children: XmlNode[];
  isSelfClosing: boolean;
  line: number;
  /** Where it stands in the text, with its tags. */
  start: number;
  end: number;
}

/** A comment or a processing instruction, with its delimiters. */
interface Remark {
  markup: string;
}

export type XmlNode = XmlElement | Remark | string;

export function isElement(node: XmlNode | undefined): node is XmlElement {
  return typeof node === 'object' && 'local' in node;
}

function isDeclaration({ prefix, local }: Pick<XmlAttribute, 'prefix' | 'local'>): boolean {
  return prefix === 'xmlns' || (prefix === '' && local === 'xmlns');
}

/** What follows a colon in the parser's message is a name from the text, and in a narrative that can be anybody's. */
function causeOf({ message }: Error): string {
  const cause = message.replace(/:\s.*|\.$/s, '');
  return cause === 'undefined entity' ? `${cause}; write the character itself or its number, as in &#160;` : cause;
}

/** V8 leaves a subclass room for all the handlers. The parser itself turns slow with the seventh that it is given. */
class Parser extends SaxesParser<SaxesOptions & { xmlns: true }> {}

class TreeBuilder {
  private readonly parser: Parser;
  private readonly open: XmlElement[] = [];
  private root: XmlElement | undefined;
  /** How many elements are open around the narrative, while one is being read. */
  private narrativeAt: number | undefined;
  private nodes = 0;
  private tag = { start: 0, line: 0, attributes: 0 };

  constructor(
    private readonly text: string,
    defaultNamespace: string,
  ) {
    this.parser = new Parser({
      xmlns: true,
      additionalNamespaces: { '': defaultNamespace },
      // XML 1.1 could bring characters that no answer in 1.0 can hold.
      defaultXMLVersion: '1.0',
      forceXMLVersion: true,
      // It counts lines all the same, and only leaves them out of its messages.
      position: false,
    });
  }

  *build(): Steps<XmlElement> {
    const { parser, text: whole } = this;
    parser.on('error', (error) => {
      throw unreadable(
        `This is not well-formed XML, at line ${parser.line}, column ${parser.column}: ${causeOf(error)}.`,
      );
    });
    parser.on('doctype', () => {
      throw unreadable('The XML has a DOCTYPE, which FHIR forbids. Remove it.');
    });
    parser.on('opentagstart', () => this.beginTag());
    parser.on('attribute', (attribute) => this.admitAttribute(attribute));
    parser.on('opentag', (tag) => this.openElement(tag));
    parser.on('closetag', () => this.closeElement());
    parser.on('text', (text) => this.addText(text));
    parser.on('cdata', (text) => this.addText(text));
    parser.on('comment', (comment) => this.addRemark(`<!--${comment}-->`));
    parser.on('processinginstruction', ({ target, body }) => this.addRemark(`<?${target} ${body}?>`));
    for (let start = 0; start < whole.length; start += STEP_CHARACTERS) {
      parser.write(whole.slice(start, start + STEP_CHARACTERS));
      yield;
    }
    parser.close();
    if (!this.root) throw new Error('The parser has passed a document without an element.');
    return this.root;
  }

  private count(nodes: number): void {
    this.nodes += nodes;
    if (this.nodes > MAX_XML_NODES) throw tooLarge(`The XML has over ${MAX_XML_NODES} elements and attributes.`);
  }

  private beginTag(): void {
    const { line, position } = this.parser;
    // A narrative has its own levels, so that one which is taken alone is also taken inside a Bundle.
    if (this.open.length - (this.narrativeAt ?? 0) >= MAX_XML_DEPTH)
      throw unreadable(`The XML is nested deeper than ${MAX_XML_DEPTH} levels, at line ${line}.`);
    this.count(1);
    this.tag = { start: this.text.lastIndexOf('<', position - 1), line, attributes: 0 };
  }

  private admitAttribute(attribute: Omit<XmlAttribute, 'uri'>): void {
    const { line } = this.tag;
    this.count(1);
    this.tag.attributes += 1;
    if (this.tag.attributes > MAX_JSON_KEYS)
      throw tooLarge(`The element at line ${line} has over ${MAX_JSON_KEYS} attributes.`);
    if (isDeclaration(attribute) && attribute.value.length > MAX_XML_NAMESPACE_LENGTH)
      throw tooLarge(`A namespace at line ${line} has over ${MAX_XML_NAMESPACE_LENGTH} characters.`);
  }

  private openElement({ prefix, local, uri, isSelfClosing, attributes: byName }: SaxesTagNS): void {
    const { start, line } = this.tag;
    const attributes = Object.values(byName).filter((attribute) => !isDeclaration(attribute));
    const declares = byName.xmlns?.value;
    const element = { prefix, local, uri, declares, attributes, children: [], isSelfClosing, line, start, end: start };
    const parent = this.open.at(-1);
    // A narrative that is written out declares a namespace wherever it is used, and must not grow without bound by that.
    if (uri !== parent?.uri) this.count(uri.length);
    for (const attribute of attributes) if (attribute.prefix !== 'xml') this.count(attribute.uri.length);

    if (uri === XHTML_NAMESPACE) this.narrativeAt ??= this.open.length;
    parent?.children.push(element);
    this.root ??= element;
    this.open.push(element);
  }

  private closeElement(): void {
    const element = this.open.pop();
    if (element) element.end = this.parser.position;
    if (this.open.length === this.narrativeAt) this.narrativeAt = undefined;
  }

  private addText(text: string): void {
    const siblings = this.open.at(-1)?.children;
    if (!siblings || text === '' || (this.narrativeAt === undefined && text.trim() === '')) return;
    const last = siblings.at(-1);
    if (typeof last === 'string') siblings[siblings.length - 1] = last + text;
    else siblings.push(text);
  }

  private addRemark(markup: string): void {
    if (this.narrativeAt === undefined) return;
    this.count(1);
    this.open.at(-1)?.children.push({ markup });
  }
}

/** The root element. Whatever is wrong is a `Refusal` that gives the line, and none of the text. */
export function parsing(text: string, defaultNamespace = ''): Steps<XmlElement> {
  return new TreeBuilder(text, defaultNamespace).build();
}

export function parseXml(text: string, defaultNamespace?: string): XmlElement {
  return atOnce(parsing(text, defaultNamespace));
}
