// Fetches from the watched server what an event must carry.
import { writeJson } from '../../fhir/json.js';
import { type Ref, typeOf } from '../../fhir/reference.js';
import { type Loaded, loaded, type Lookup } from '../../detector/gather.js';
import { UpstreamError } from '../upstream/upstream-error.js';
import type { Upstream } from '../upstream/upstream.js';

/** Each included resource is fetched once a run. One that the server lacks or withholds may still have been published to the broker. */
export function lookUpOn(upstream: Upstream): Lookup {
  const fetched = new Map<Ref, Promise<Loaded | undefined>>();
  const fetch = async (ref: Ref): Promise<Loaded | undefined> => {
    try {
      return loaded(writeJson((await upstream.read(ref, typeOf(ref))).resource));
    } catch (error) {
      if (error instanceof UpstreamError && [403, 404, 410].includes(error.status ?? 0)) return undefined;
      throw error;
    }
  };
  return (ref) => {
    const resource = fetched.get(ref) ?? fetch(ref);
    fetched.set(ref, resource);
    return resource;
  };
}
