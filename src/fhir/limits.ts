// How large and how deep any input may be, each with its reason.
export const MIB = 1024 * 1024;

export const MAX_RESOURCE_BYTES = 2 * MIB;
export const MAX_BUNDLE_BYTES = 16 * MIB;
export const MAX_BUNDLE_ENTRIES = 1000;

/** Far deeper than any resource, and shallow enough for code that recurses. */
export const MAX_JSON_DEPTH = 64;

/** Real FHIR needs a third of this for a full Bundle; 16 MiB of `[],` would take 15 times its size in memory. */
export const MAX_JSON_CONTAINERS = 1_000_000;

/** In one object. No FHIR element has a tenth as many. */
export const MAX_JSON_KEYS = 2000;

/** The same levels as in JSON. A narrative has as many again. */
export const MAX_XML_DEPTH = 64;

/** Elements and attributes. Real FHIR needs less than half of this for a full Bundle. */
export const MAX_XML_NODES = 2_000_000;

/** The parser goes through a namespace's name for each attribute in it. */
export const MAX_XML_NAMESPACE_LENGTH = 1000;
