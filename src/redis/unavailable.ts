// The one error by which trouble with Redis reaches the rest of the broker.
/** The store cannot do this now. A write that meets it has happened whole or not at all. The message is safe to log. */
export class StoreUnavailable extends Error {}
