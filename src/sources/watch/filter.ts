// Makes sure that the server applies BROKER_WATCH_FILTER, since FHIR lets it ignore a parameter that it does not know.
import { type JsonObject, objectOf, objectsOf, textOf } from '../../fhir/json.js';
import { linkIn } from '../upstream/links.js';
import { UpstreamError } from '../upstream/upstream-error.js';
import type { Upstream } from '../upstream/upstream.js';

/** Well-formed as a token, a string, an id and a date, and true of nothing. */
const NO_SUCH_VALUE = '1001-01-01';

/** A server that filters after paging needs some empty pages to find nothing. */
const MAX_PROBE_PAGES = 200;

/** The parameters that a resource itself can be held against, and their elements of `meta`. */
const LABELS = new Map([
  ['_tag', 'tag'],
  ['_security', 'security'],
]);

/** A search that finds nothing if the parameter is applied. A negation is asked together with its opposite. */
function probeOf(name: string, value: string): URLSearchParams {
  const probe = new URLSearchParams([[name, value]]);
  if (name.endsWith(':missing')) probe.append(name, String(value !== 'true'));
  else if (/:not(-in)?$/.test(name)) probe.append(name.replace(/:not$/, '').replace(/:not-in$/, ':in'), value);
  else probe.set(name, NO_SUCH_VALUE);
  return probe;
}

function queryOf(parameters: URLSearchParams): string {
  return parameters.toString().replaceAll('+', '%20');
}

/** Whether a coding matches one of a token parameter's values. Some servers ignore case. */
function hasToken(codings: JsonObject[], tokens: string): boolean {
  const spellings = codings.flatMap((coding) => {
    const [system, code] = [textOf(coding.system) ?? '', textOf(coding.code) ?? ''];
    return [code, `${system}|${code}`, `${system}|`].map((each) => each.toLowerCase());
  });
  return tokens.split(',').some((token) => spellings.includes(token.trim().toLowerCase()));
}

/** A server may spell a modifier or a chain in its own way. */
function stemOf(name: string): string {
  return name.replace(/[:.].*/, '');
}

/** The filter on one type, for the length of one run. Its errors name parameters, never their values. */
export class Filter {
  /** To be appended to a query. */
  readonly query: string;
  private readonly parameters: URLSearchParams;
  private isProven = false;

  constructor(
    text: string,
    private readonly type: string,
    private readonly upstream: Upstream,
  ) {
    this.parameters = new URLSearchParams(text);
    this.query = `&${queryOf(this.parameters)}`;
  }

  /** A search's `self` link lists the parameters that were used. One that lists none of ours says nothing. */
  requireInSelfLink(firstPage: JsonObject): void {
    const query = new URLSearchParams(linkIn(firstPage, 'self')?.split('?')[1]);
    const used = [...query.keys()].map(stemOf);
    const dropped = [...this.parameters.keys()].find((name) => !used.includes(stemOf(name)));
    if (dropped !== undefined && (query.has('_sort') || query.has('_lastUpdated'))) throw this.ignored(dropped);
  }

  /** A server may apply the filter to a search's first page and lose it on the next. */
  requireLabels(page: JsonObject): void {
    const resources = this.resourcesIn(page);
    for (const [name, tokens] of this.parameters) {
      const element = LABELS.get(name);
      // A value with escapes is left to the server.
      if (element === undefined || tokens.includes('\\')) continue;
      if (resources.some(({ meta }) => !hasToken(objectsOf(objectOf(meta)[element]), tokens))) throw this.ignored(name);
    }
  }

  /** Asks for what nothing has. Finding nothing is proof only once the type is known to have resources. */
  async requireEffect(): Promise<void> {
    if (this.isProven) return;
    for (const [name, value] of this.parameters)
      if (await this.findsAny(probeOf(name, value))) throw this.ignored(name);
    this.isProven = true;
  }

  private resourcesIn(page: JsonObject): JsonObject[] {
    return objectsOf(page.entry)
      .map(({ resource }) => objectOf(resource))
      .filter(({ resourceType }) => resourceType === this.type);
  }

  private async findsAny(probe: URLSearchParams): Promise<boolean> {
    let pages = 0;
    try {
      for await (const { resource } of this.upstream.pages(`${this.type}?${queryOf(probe)}&_count=1`))
        if (this.resourcesIn(resource).length > 0 || (pages += 1) > MAX_PROBE_PAGES) return true;
      return false;
    } catch (error) {
      if (!(error instanceof UpstreamError)) throw error;
      if (error.isTooCostly) return true;
      // A server that objects to the value has read the parameter.
      if ([400, 404, 422].includes(error.status ?? 0)) return false;
      throw error;
    }
  }

  private ignored(name: string): UpstreamError {
    return new UpstreamError(
      `The server ignores ${name} of BROKER_WATCH_FILTER for ${this.type}, so nothing of that type is taken.`,
    );
  }
}
