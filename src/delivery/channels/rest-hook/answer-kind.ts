// Tells what kind of body came with a 2xx, so that a firewall's block page can be told from the EHR's own answer.
import { OTHER_JSON, WEB_PAGE } from '../channel.js';

/** Enough to get past a licence comment, or the blank lines that templates leave. */
export const SAMPLE_BYTES = 4096;

const FHIR_MEDIA_TYPE = /^\s*application\/(fhir\+(json|xml)|(json|xml)\+fhir)\b/i;
const XML_PROLOG = /^(\s*(<\?.*?\?>|<!--.*?-->))*\s*/s;
const HTML_START =
  /^<(!doctype\s+html|html|head|meta|title|script|style|iframe|h[1-6]|div|center|font|table|p|br)[\s/>]/i;
const FHIR_XML_ROOT = /^<[^>]*\sxmlns(:\w+)?\s*=\s*["']http:\/\/hl7\.org\/fhir["']/;
const JSON_START = /^(\{\s*("|\}|$)|\[\s*([[\]{"\d-]|true|false|null|$))/;
const FHIR_JSON_TYPE = /"resourceType"\s*:\s*"[A-Z]/;
const BINARY = /[^\P{Control}\s]/u;

function textOf(sample: Buffer): string {
  const isUtf16 = sample[0] === 0xff && sample[1] === 0xfe;
  return sample.toString(isUtf16 ? 'utf16le' : 'utf8', 0, SAMPLE_BYTES).trim();
}

/** Nothing for a body that is empty or FHIR. The bytes outrank the media type, which block pages often get wrong. */
export function answerKindOf(sample: Buffer, mediaType: string): string | undefined {
  const text = textOf(sample);
  if (text === '') return undefined;
  const root = text.replace(XML_PROLOG, '');
  if (HTML_START.test(root)) return WEB_PAGE;
  if (FHIR_MEDIA_TYPE.test(mediaType) || FHIR_XML_ROOT.test(root)) return undefined;
  if (JSON_START.test(text)) return FHIR_JSON_TYPE.test(text) ? undefined : OTHER_JSON;
  if (text.startsWith('<')) return /html/i.test(mediaType) ? WEB_PAGE : 'XML';
  if (BINARY.test(text)) return 'other content';
  // A script's warning or a line of text may stand before the page.
  return /<(html|body)[\s>]/i.test(text) ? WEB_PAGE : 'text';
}
