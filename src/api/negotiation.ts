// Chooses JSON or XML for a FHIR answer: by `_format`, else by Accept, else as the request was written.
import type { IncomingHttpHeaders } from 'node:http';
import { type ContentType, parse as parseMediaType } from 'content-type';
import { FHIR_JSON, FHIR_XML, type Format, FORMATS, isR4 } from '../fhir/backport.js';
import { problem, Refusal } from '../fhir/outcome.js';

/** The media types that stand for each format. */
const SPELLINGS: Record<Format, string[]> = {
  [FHIR_JSON]: [FHIR_JSON, 'application/json', 'application/json+fhir', 'text/json'],
  [FHIR_XML]: [FHIR_XML, 'application/xml', 'application/xml+fhir', 'text/xml'],
};

export function formatOf(mediaType: string): Format | undefined {
  return FORMATS.find((format) => SPELLINGS[format].includes(mediaType));
}

export function hasBody({ headers }: { headers: IncomingHttpHeaders }): boolean {
  return Number(headers['content-length']) > 0 || headers['transfer-encoding'] !== undefined;
}

function rangesIn(accept: string): ContentType[] {
  const ranges = [];
  for (let start = 0; start < accept.length;) {
    const range = parseMediaType(accept, { comma: true, start });
    if (range.type !== '') ranges.push(range);
    start = range.index + 1;
  }
  return ranges;
}

/** How closely a range names the format, from 0 for not at all. */
function closeness({ type }: ContentType, format: Format): number {
  if (type === format) return 4;
  if (formatOf(type) === format || type === format.replace('fhir', '*')) return 3;
  if (type === 'application/*' || type === 'text/*') return 2;
  return type === '*/*' || type === '*' ? 1 : 0;
}

function qualityOf({ parameters }: ContentType): number {
  const quality = Number.parseFloat(parameters.q ?? '');
  return Number.isNaN(quality) ? 1 : quality;
}

/** The closest ranges decide a format's quality. Between equals, one that is named beats one that a wildcard lets in. */
function rating(ranges: ContentType[], format: Format): { format: Format; quality: number; isNamed: boolean } {
  const closest = Math.max(1, ...ranges.map((range) => closeness(range, format)));
  const deciding = ranges.filter((range) => closeness(range, format) === closest);
  return { format, quality: Math.max(0, ...deciding.map(qualityOf)), isNamed: closest >= 3 };
}

function byAccept(accept: string, own: Format): Format | undefined {
  const listed = rangesIn(accept);
  if (listed.length === 0) return own;
  const ranges = listed.filter(({ parameters }) => isR4(parameters.fhirversion));
  const acceptable = FORMATS.map((format) => rating(ranges, format)).filter(({ quality }) => quality > 0);
  // A browser ranks application/xml above the rest whatever it opens, which is no wish for FHIR's XML.
  const isBrowser = ranges.some(({ type }) => type === 'text/html') && !ranges.some(({ type }) => type === FHIR_XML);
  if (isBrowser) return acceptable[0]?.format;
  acceptable.sort(
    (a, b) =>
      b.quality - a.quality ||
      Number(b.isNamed) - Number(a.isNamed) ||
      Number(b.format === own) - Number(a.format === own),
  );
  return acceptable[0]?.format;
}

function byParameter(value: string): Format | undefined {
  // A `+` that was not encoded arrives as a space.
  const { type, parameters } = parseMediaType(value.replace(/(?<=\w) (?=\w)/, '+'));
  if (!isR4(parameters.fhirversion)) return undefined;
  if (type.includes('json')) return FHIR_JSON;
  return type === 'xml' ? FHIR_XML : formatOf(type);
}

/** FHIR's own media types, as against those of any JSON or XML. */
export function isFhirType(mediaType: string): boolean {
  return formatOf(mediaType) !== undefined && mediaType.includes('fhir');
}

/**
 * Whether a request wants a Binary's content rather than the resource: it takes neither JSON nor XML, or ranks the
 * content's own type above them. R4 would give the content more often, but released clients expect the resource.
 */
export function wantsContent(accept: string, contentType: string): boolean {
  const { type: own } = parseMediaType(contentType);
  const ranges = rangesIn(accept);
  const best = (isMeant: (type: string) => boolean): number =>
    Math.max(0, ...ranges.filter(({ type }) => isMeant(type)).map(qualityOf));
  const takesNoResource =
    ranges.length > 0 && ranges.every((range) => FORMATS.every((format) => closeness(range, format) === 0));
  return takesNoResource || best((type) => type === own) > best((type) => formatOf(type) !== undefined);
}

export interface Choice {
  format: Format;
  /** If nothing that was asked for can be served. It is sent in `format`. */
  refusal?: Refusal;
}

export function chooseFormat(request: { headers: IncomingHttpHeaders }, query: URLSearchParams): Choice {
  const { accept = '', 'content-type': contentType = '' } = request.headers;
  const own = (hasBody(request) ? formatOf(parseMediaType(contentType).type) : undefined) ?? FHIR_JSON;
  const named = new Set(query.getAll('_format').map(byParameter));
  const [format] = named.size === 0 ? [byAccept(accept, own)] : named;
  if (format && named.size <= 1) return { format };
  const message = `${named.size === 0 ? 'Accept' : '_format'} asks for nothing that can be served, so nothing was done. Ask for either ${FHIR_JSON} or ${FHIR_XML}, in fhirVersion 4.0.`;
  return { format: own, refusal: new Refusal(406, [problem('not-supported', message)]) };
}
