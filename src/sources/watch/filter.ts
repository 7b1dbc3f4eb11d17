// Makes sure that the server applies BROKER_WATCH_FILTER, since FHIR lets it ignore a parameter that it does not know.
import { type JsonObject, objectOf, objectsOf } from '../../fhir/json.js';
import { linkIn } from '../upstream/links.js';
import { UpstreamError } from '../upstream/upstream-error.js';
import type { Upstream } from '../upstream/upstream.js';

/** Well-formed as a token, a string, an id and a date, and true of nothing. */
const NO_SUCH_VALUE = '1001-01-01';

/** A server may spell a modifier or a chain in its own way. */
function stemOf(name: string): string {
  return name.replace(/[:.].*/, '');
}

/** The filter on one type, for the length of one run. Its errors name parameters, never their values. */
export class Filter {
  /** To be appended to a query. */
  readonly query: string;
  private readonly names: string[];
  private isProven = false;

  constructor(
    text: string,
    private readonly type: string,
    private readonly upstream: Upstream,
  ) {
    const parameters = new URLSearchParams(text);
    this.query = `&${parameters.toString().replaceAll('+', '%20')}`;
    this.names = [...new Set(parameters.keys())];
  }

  /** A search's `self` link lists the parameters that were used. One that lists none of ours says nothing. */
  requireInSelfLink(firstPage: JsonObject): void {
    const query = new URLSearchParams(linkIn(firstPage, 'self')?.split('?')[1]);
    const used = [...query.keys()].map(stemOf);
    const dropped = this.names.find((name) => !used.includes(stemOf(name)));
    if (dropped !== undefined && (query.has('_sort') || query.has('_lastUpdated'))) throw this.ignored(dropped);
  }

  /** Asks for a value that nothing has. Finding nothing is proof only once the type is known to have resources. */
  async requireEffect(): Promise<void> {
    if (this.isProven) return;
    for (const name of this.names) if (await this.findsAny(name)) throw this.ignored(name);
    this.isProven = true;
  }

  private async findsAny(name: string): Promise<boolean> {
    const positive = encodeURIComponent(name.replace(/:(not|not-in|missing)$/, ''));
    try {
      const { resource } = await this.upstream.read(`${this.type}?${positive}=${NO_SUCH_VALUE}&_count=1`, 'Bundle');
      const hasMatch = objectsOf(resource.entry).some((entry) => objectOf(entry.resource).resourceType === this.type);
      return hasMatch || linkIn(resource, 'next') !== undefined;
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
