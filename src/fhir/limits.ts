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
